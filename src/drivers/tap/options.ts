import { invalidValue } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { anything, between, type Check, checkOptionValues, flag, oneOf } from '../../base/options.js';
import { checkDeviceName } from '../../linux/attach.js';
import type { HostAddress } from '../../linux/links.js';
import { Mtu } from '../../network/ifnet.js';
import { parseStationMac } from '../../wire/ethernet.js';
import { parseCidr } from '../../wire/IpAddress.js';
import { checkIo, type IoBackEnd } from '../pump/back-ends.js';

export const enum QueueLength {
  Least = 1,
  Most = 1 << 20,
  /** What Linux gives a new device. One TCP sender without offloads overruns it on a path with some delay. */
  Linux = 1000,
  Default = 8192,
}

export interface DeviceOptions {
  /** The Linux device's name, or a pattern with one `%d`. By default `tap%d` or `tun%d`: the first that is free. */
  name?: string;
  /** `create` fails if the device exists, and `attach` if it does not. By default either will do. */
  mode?: 'auto' | 'create' | 'attach';
  /** Uses an open descriptor that is attached to a device, in place of a name. It stays yours to close. */
  fd?: number;
  /** From 68 to 65521. By default the device keeps its own, which is 1500 when it is new. */
  mtu?: number;
  /**
   * How many frames may wait in Linux to be read, from 1 to 1,048,576: its `txqueuelen`. Default 8192, but a device
   * whose owner chose another length, and one given as `fd`, keep theirs.
   */
  queueLength?: number;
  /** Whether to bring the Linux side up. Default true. */
  up?: boolean;
  /** Addresses for the Linux side, like `10.77.0.1/24`. */
  hostAddresses?: readonly string[];
  /** Checksum and segmentation offloads, which move up to 64 KiB a frame. Default true. */
  offload?: boolean;
  /** How frames move. `auto`, the default, takes the first of `uring`, `aio` and `syscall` that works. */
  io?: 'auto' | IoBackEnd;
  /** Polls for 200 µs after each batch before it sleeps: lower latency for more CPU. */
  busyPoll?: boolean;
  /** Opens one queue of a multi-queue device. Each thread opens the same name. */
  multiQueue?: boolean;
  /** True keeps the device after it is closed; false lets a persistent one go. */
  persist?: boolean;
  /** The user and the group that may attach to the device without privilege. */
  owner?: number;
  group?: number;
  logger?: Logger;
}

export interface TapOptions extends DeviceOptions {
  /** The card's own MAC address, which is not that of the Linux side. Random by default. */
  mac?: string;
}

export function hostAddress(text: string): HostAddress {
  const { address, prefixLength } = parseCidr(text);
  if (address.isMulticast || address.isUnspecified) throw invalidValue(`${text} is not a unicast address`);
  return { bytes: address.toBytes(), prefixLength, text: `${address}/${prefixLength}` };
}

const id = between(0, 2 ** 32 - 2);

const DEVICE_CHECKS: Record<keyof DeviceOptions, Check> = {
  name: checkDeviceName,
  mode: oneOf('auto', 'create', 'attach'),
  fd: between(0, 2 ** 31 - 1),
  mtu: between(Mtu.Least, Mtu.Most),
  queueLength: between(QueueLength.Least, QueueLength.Most),
  up: flag,
  hostAddresses: (list: string[]) => {
    if (!Array.isArray(list)) throw invalidValue("hostAddresses must be an array, like ['10.77.0.1/24']");
    list.forEach(hostAddress);
  },
  offload: flag,
  io: checkIo,
  busyPoll: flag,
  multiQueue: flag,
  persist: flag,
  owner: id,
  group: id,
  logger: anything,
};

const TAP_CHECKS: Record<keyof TapOptions, Check> = { ...DEVICE_CHECKS, mac: parseStationMac };

/** Throws for a wrong or unknown option, before anything is opened. */
export function checkOptions(options: TapOptions, kind: 'tap' | 'tun'): void {
  if (typeof options !== 'object' || options === null) {
    throw invalidValue(`A device takes options like { name: '${kind}0' }, not ${String(options)}`);
  }
  checkOptionValues(`A ${kind.toUpperCase()} device`, options, kind === 'tap' ? TAP_CHECKS : DEVICE_CHECKS);
  if (options.fd !== undefined && (options.name !== undefined || options.mode !== undefined)) {
    throw invalidValue('A descriptor is attached already: give fd without name or mode');
  }
}
