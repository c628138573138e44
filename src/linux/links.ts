/** Linux's network devices in this namespace, by name. */
import { setTimeout as sleep } from 'node:timers/promises';
import { failure } from '../base/errors.js';
import { addon, type NativeLink } from './addon.js';
import { check, errorName, systemError } from './errno.js';

export interface HostAddress {
  readonly bytes: Uint8Array;
  readonly prefixLength: number;
  /** How errors name it. */
  readonly text: string;
}

const HERE = -1;
const TENTATIVE_WAIT_MS = 2000;

export function findLink(name: string, namespaceId = HERE): NativeLink | null {
  const link = addon().getLink(name, namespaceId);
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

export function setLinkMtu(name: string, mtu: number): void {
  check(addon().setLinkMtu(indexOf(name), mtu), `set the MTU of ${name} to ${mtu}`);
}

export function setLinkQueueLength(name: string, length: number): void {
  check(addon().setLinkQueueLength(indexOf(name), length), `set the queue length of ${name} to ${length}`);
}

/** Moves a device to the network namespace of a process. */
export function moveLink(name: string, pid: number): void {
  check(addon().moveLink(indexOf(name), pid), `move ${name} to the namespace of process ${pid}`);
}

/** Returns false, and needs no privilege, if the device has the address already. */
export function addAddress(name: string, { bytes, prefixLength, text }: HostAddress): boolean {
  const index = indexOf(name);
  if (addon().getAddressState(index, bytes, prefixLength) >= 0) return false;
  const result = addon().addAddress(index, bytes, prefixLength);
  const code = errorName(result);
  if (code === 'EEXIST') return false;
  if (result < 0 && bytes.length === 16 && code !== 'EPERM') {
    const remedy = 'IPv6 needs a unicast address, an MTU of 1280 or more, and net.ipv6.conf.default.disable_ipv6=0.';
    throw failure(code, `Linux refused the address ${text} on ${name} (${code})`, remedy);
  }
  check(result, `add ${text} to ${name}`);
  return true;
}

export function removeAddress(name: string, { bytes, prefixLength, text }: HostAddress): void {
  check(addon().removeAddress(indexOf(name), bytes, prefixLength), `remove ${text} from ${name}`);
}

/** Even without duplicate detection, a new IPv6 address is tentative until a kernel worker has run. */
export async function addressSettled(name: string, { bytes, prefixLength }: HostAddress): Promise<void> {
  const index = indexOf(name);
  const deadline = performance.now() + TENTATIVE_WAIT_MS;
  while (addon().getAddressState(index, bytes, prefixLength) === 0 && performance.now() < deadline) await sleep(1);
}
