/** Looks up and configures Linux's network devices in this namespace. */
import { setTimeout as sleep } from 'node:timers/promises';
import { failure } from '../base/errors.js';
import { addon, type NativeLink } from './addon.js';
import { check, errorName, systemError } from './errno.js';

export interface HostAddress {
  readonly bytes: Uint8Array;
  readonly prefixLength: number;
  /** The address as it appears in error messages. */
  readonly text: string;
}

const HERE = -1;
const TENTATIVE_WAIT_MS = 2000;

export function findLink(name: string): NativeLink | null {
  const link = addon().getLink(name, HERE);
  if (typeof link !== 'number') return link;
  if (errorName(link) === 'ENODEV') return null;
  throw systemError(link, `look up ${name}`);
}

function indexOf(name: string): number {
  const link = findLink(name);
  if (link === null) throw failure('ENODEV', `There is no device ${name} in this namespace`, 'Check its name.');
  return link.index;
}

export function setLinkUp(name: string, up: boolean): void {
  check(addon().setLinkUp(indexOf(name), Number(up)), `set ${name} ${up ? 'up' : 'down'}`);
}

/** Throws an explanatory error if `result`, from adding an address, is a failure other than EEXIST. */
export function checkAddressAdded(result: number, name: string, { bytes, text }: HostAddress): void {
  const code = errorName(result);
  if (result === 0 || code === 'EEXIST') return;
  if (bytes.length === 16 && code !== 'EPERM') {
    const remedy = 'IPv6 needs a unicast address, an MTU of 1280 or more, and net.ipv6.conf.default.disable_ipv6=0.';
    throw failure(code, `Linux refused the address ${text} on ${name} (${code})`, remedy);
  }
  check(result, `add ${text} to ${name}`);
}

/**
 * Waits up to two seconds until Linux can use an address. Even without duplicate address detection, a new IPv6 address
 * is tentative until a kernel worker has run.
 */
export async function addressSettled(index: number, { bytes, prefixLength }: HostAddress): Promise<void> {
  const deadline = performance.now() + TENTATIVE_WAIT_MS;
  while (addon().getAddressState(index, bytes, prefixLength) === 0 && performance.now() < deadline) await sleep(1);
}
