/** Attaches a file descriptor to a TUN or TAP device, and turns each possible failure into an error with a remedy. */
import { readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { type CodedError, failure } from '../base/errors.js';
import type { NativeDevice, NativeLink } from './addon.js';
import { check, errorName, NEEDS_PRIVILEGE, systemError } from './errno.js';
import { findLink } from './links.js';

/** TUNSETIFF's flags, from linux/if_tun.h. */
export const enum TunFlag {
  Tun = 0x0001,
  Tap = 0x0002,
  Napi = 0x0010,
  MultiQueue = 0x0100,
  NoPacketInfo = 0x1000,
  OneQueue = 0x2000,
  VirtioHeader = 0x4000,
  Exclusive = 0x8000,
}

export interface AttachRequest {
  kind: 'tap' | 'tun';
  name: string;
  mode: 'auto' | 'create' | 'attach';
  multiQueue: boolean;
  offload: boolean;
}

const LONGEST_NAME = 15;

/** Throws unless Linux would accept `name` as a device name, or as a pattern with one `%d`. */
export function checkDeviceName(name: string): void {
  const wrong = (cause: string, remedy: string) => failure('ERR_INVALID_ARG_VALUE', cause, remedy);
  if (typeof name === 'string' && Buffer.byteLength(name) > LONGEST_NAME) {
    throw wrong(`The device name "${name}" is too long`, `Use at most ${LONGEST_NAME} bytes.`);
  }
  // Linux checks the name byte by byte, and treats the byte 0xa0 as a space.
  const bytes = typeof name === 'string' ? Buffer.from(name.replace('%d', '0')).toString('latin1') : '';
  if (/^(\.{0,2}|all|default)$|[\s/:%\0]/.test(bytes)) {
    const remedy = 'Use a name like tap0 or a pattern like tap%d, without spaces, "/" or ":".';
    throw wrong(`${JSON.stringify(name)} is not a valid device name`, remedy);
  }
}

export function openDeviceNode(native: NativeDevice): void {
  const result = native.open();
  if (result !== 0) throw deviceNodeError(result);
}

export function deviceNodeError(result: number): CodedError {
  const code = errorName(result);
  const container = 'start a container with `--device /dev/net/tun --cap-add NET_ADMIN`.';
  if (code === 'ENOENT') {
    const remedy = `As root, run \`mkdir -p /dev/net && mknod -m 666 /dev/net/tun c 10 200\`; ${container}`;
    return failure(code, '/dev/net/tun does not exist', remedy);
  }
  if (code === 'EACCES' || code === 'EPERM') {
    const remedy = `Run as root, or have root run \`chmod 666 /dev/net/tun\`, its usual mode; ${container}`;
    return failure(code, 'This user may not open /dev/net/tun', remedy);
  }
  if (code === 'ENODEV' || code === 'ENXIO') {
    return failure(code, 'The kernel has no TUN driver loaded', 'As root, run `modprobe tun`.');
  }
  return systemError(result, 'open /dev/net/tun');
}

function kindFlag(kind: 'tap' | 'tun'): TunFlag {
  return kind === 'tap' ? TunFlag.Tap : TunFlag.Tun;
}

/** Throws unless `link` is a device of this kind. Returns its TUNSETIFF flags. */
export function requireKind(name: string, link: NativeLink, kind: 'tap' | 'tun'): number {
  if (link.tun !== null && link.tun.flags & kindFlag(kind)) return link.tun.flags;
  const actual = link.tun === null ? 'another kind of device' : `a ${kind === 'tap' ? 'TUN' : 'TAP'} device`;
  throw failure('EEXIST', `${name} is ${actual}, not a ${kind.toUpperCase()} device`, 'Choose another name.');
}

function attachError(result: number, name: string, existing: boolean): CodedError {
  const code = errorName(result);
  if (code === 'EBUSY') {
    const remedy = 'Stop the program that has it open, or choose another name, such as tap%d for the first free one.';
    return failure(code, `${name} is already in use`, remedy);
  }
  if (code === 'E2BIG') return failure(code, `${name} has all of its 256 queues open`, 'Close one first.');
  if (code === 'EPERM' && existing) {
    return failure(code, `${name} belongs to another user`, `Have root make you its owner. ${NEEDS_PRIVILEGE}`);
  }
  return systemError(result, `${existing ? 'attach to' : 'create'} ${name}`);
}

/**
 * Returns the flags that attaching would clear and that only sysfs reports. Returns 0 if sysfs is absent or shows
 * another namespace's devices.
 */
function unlistedFlags({ name, index }: NativeLink): number {
  const read = (file: string) => Number(readFileSync(`/sys/class/net/${name}/${file}`, 'utf8'));
  try {
    return read('ifindex') === index ? read('tun_flags') & (TunFlag.Napi | TunFlag.OneQueue) : 0;
  } catch {
    return 0;
  }
}

/** The state of a device before we attached to it. */
export interface FoundDevice {
  flags: number;
  /** The number of the device's queues that were open. */
  queues: number;
}

/** Opens the device, and creates it if necessary. Returns the device's earlier state, or null if the device is new. */
export function attachDevice(native: NativeDevice, request: AttachRequest): FoundDevice | null {
  const { kind, name, mode } = request;
  openDeviceNode(native);
  const flags = kindFlag(kind) | TunFlag.NoPacketInfo | (request.offload ? TunFlag.VirtioHeader : 0);
  let found = findLink(name);
  if (found === null) {
    if (mode === 'attach') {
      const remedy = `Have root make it with \`ip tuntap add ${name} mode ${kind} user "$USER"\`.`;
      throw failure('ENODEV', `There is no device ${name} to attach to`, remedy);
    }
    const result = native.attach(name, flags | TunFlag.Exclusive | (request.multiQueue ? TunFlag.MultiQueue : 0));
    if (result === 0) return null;
    // Another thread may have created the device since the lookup.
    found = errorName(result) === 'EBUSY' ? findLink(name) : null;
    if (found === null) throw attachError(result, name, false);
  }
  if (mode === 'create') throw failure('EEXIST', `${name} exists already`, 'Choose another name.');
  const before = { flags: requireKind(name, found, kind) | unlistedFlags(found), queues: found.tun?.queues ?? 0 };
  const multiQueue = before.flags & TunFlag.MultiQueue;
  if (request.multiQueue && !multiQueue) {
    throw failure('EINVAL', `${name} was made with a single queue`, 'Make it anew with multiQueue.');
  }
  // A second queue would take a share of another program's frames, so the caller must ask for one with `multiQueue`.
  if (!request.multiQueue && before.queues > 0) throw attachError(-constants.errno.EBUSY, name, true);
  const result = native.attach(name, flags | multiQueue);
  if (result < 0) throw attachError(result, name, true);
  return before;
}

export function adoptDescriptor(native: NativeDevice, fd: number): void {
  const result = native.adopt(fd);
  if (result === 0 && typeof native.name() === 'string') return;
  const code = result === 0 ? 'EBADFD' : errorName(result);
  if (code === 'EMFILE') check(result, `duplicate descriptor ${fd}`);
  const cause = `Descriptor ${fd} is not ${code === 'EBADF' ? 'open' : 'attached to a TUN or TAP device'}`;
  throw failure(code, cause, 'Pass an open /dev/net/tun on which TUNSETIFF has been called.');
}
