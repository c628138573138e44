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
  /** Linux's default for a new device. One TCP sender without offloads overflows it on a path with some delay. */
  Linux = 1000,
  Default = 8192,
}

/** The options of {@link openTun}, which {@link openTap} also takes. */
export interface DeviceOptions {
  /**
   * The name of the Linux device, of at most 15 bytes. Linux replaces a `%d` in the name with the first free number.
   * @defaultValue `tap%d` or `tun%d`
   */
  name?: string;
  /**
   * Whether the device must be new. `create` fails with `EEXIST` if the device exists, `attach` fails with `ENODEV` if
   * it does not, and `auto` accepts both cases.
   * @defaultValue `'auto'`
   */
  mode?: 'auto' | 'create' | 'attach';
  /**
   * An open file descriptor that is already attached to a device, to use instead of `name` and `mode`. The card uses a
   * duplicate, so you must still close `fd` yourself. The descriptor keeps its frame format, offloads and blocking
   * mode, and may be shared with other cards and programs.
   *
   * Before Linux 6.4, make the descriptor non-blocking if two threads or processes read it. Otherwise one of them can
   * block until the next frame arrives. A descriptor from another network namespace needs CAP_NET_ADMIN over both
   * namespaces, and fails with `ENODEV` without it.
   * @defaultValue The card opens /dev/net/tun itself.
   */
  fd?: number;
  /**
   * The MTU in bytes, from 68 to 65521. On a device that already existed, an MTU below 1280 fails with `EADDRINUSE` if
   * it would make Linux delete IPv6 addresses, routes or neighbours of the device, or of a bridge or stacked link above
   * it.
   * @defaultValue The device's current MTU, which is 1500 for a new device.
   */
  mtu?: number;
  /**
   * The number of frames that may wait in Linux for tapkit to read them (`txqueuelen`), from 1 to 1,048,576.
   *
   * A full queue of 8192 frames adds 8 ms of delay at a million frames a second. It holds about 20 MB of kernel memory
   * at an MTU of 1500, or up to 512 MiB if every frame is an offloaded one of 64 KiB. On a multi-queue device, the
   * `pfifo_fast` qdisc takes a further 6 KiB for each frame of the length.
   *
   * Frames that overflow the queue after the device is opened are counted as `kernelQueue` drops. Counting continues in
   * another namespace if you have CAP_NET_ADMIN there. Linux keeps one count for all the queues of a device. Within a
   * process, each drop goes to the first card whose counters are read, so the cards' counts add up to the total. Two
   * processes each count every drop.
   * @defaultValue 8192. The device keeps its current length if that is not Linux's default of 1000, if you may not
   * configure the device, or if it was passed as `fd`.
   */
  queueLength?: number;
  /**
   * Whether to bring the Linux side up. `false` leaves the link in its current state.
   * @defaultValue `true`, except that a device which you may not configure is left as it is.
   */
  up?: boolean;
  /**
   * Addresses to add to the Linux side, such as `10.77.0.1/24`. Linux can use them as soon as the card is open.
   * @defaultValue No addresses.
   */
  hostAddresses?: readonly string[];
  /**
   * Whether to enable checksum offload and TCP and UDP segmentation offload, with which a frame holds up to 64 KiB.
   * @defaultValue true
   */
  offload?: boolean;
  /**
   * The I/O back end. `auto` takes the first of `uring`, `aio` and `syscall` that works. If you name a back end that
   * Linux refuses, opening fails.
   * @defaultValue `'auto'`
   */
  io?: 'auto' | IoBackEnd;
  /**
   * Whether to keep polling for 200 µs after each wake-up before sleeping. This lowers latency, and uses more CPU time.
   * @defaultValue false
   */
  busyPoll?: boolean;
  /**
   * Whether to open one queue of a multi-queue device. Each thread opens the same name, and Linux spreads flows over
   * the queues. The first card to open the device decides its offloads. The device's settings are restored when the
   * process's last queue closes, unless another process has opened a queue in the meantime.
   * @defaultValue false
   */
  multiQueue?: boolean;
  /**
   * `true` keeps the device after it is closed. `false` makes a persistent device disappear when it is closed.
   * @defaultValue The device's setting is unchanged, and a new device is not persistent.
   */
  persist?: boolean;
  /**
   * The identifier (uid) of the user who may attach to the device without privilege. Closing the card does not undo
   * this setting.
   * @defaultValue The device's owner is unchanged.
   */
  owner?: number;
  /**
   * The identifier (gid) of the group that may attach to the device without privilege. Closing the card does not undo
   * this setting.
   * @defaultValue The device's group is unchanged.
   */
  group?: number;
  /**
   * A pino-compatible logger for the card's diagnostic messages.
   * @defaultValue Nothing is logged.
   */
  logger?: Logger;
}

/** The options of {@link openTap}. */
export interface TapOptions extends DeviceOptions {
  /**
   * The card's own MAC address, such as `02:00:00:00:00:01`. The Linux side has a separate address.
   * @defaultValue A random address.
   */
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

/** Throws if an option is invalid or unknown. Call it before anything is opened. */
export function checkOptions(options: TapOptions, kind: 'tap' | 'tun'): void {
  if (typeof options !== 'object' || options === null) {
    throw invalidValue(`A device takes options like { name: '${kind}0' }, not ${String(options)}`);
  }
  checkOptionValues(`A ${kind.toUpperCase()} device`, options, kind === 'tap' ? TAP_CHECKS : DEVICE_CHECKS);
  if (options.fd !== undefined && (options.name !== undefined || options.mode !== undefined)) {
    throw invalidValue('A descriptor is attached already: give fd without name or mode');
  }
}
