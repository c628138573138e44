/** The one door to the addon. A negative number is an errno. A wrong type of argument throws. */
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { failure } from '../base/errors.js';

export const enum Poll {
  Readable = 1,
  Writable = 2,
}

export interface NativeDevice {
  /** Opens /dev/net/tun. */
  open(): number;
  /** Uses a duplicate of a descriptor that is already attached. */
  adopt(fd: number): number;
  /** TUNSETIFF. */
  attach(name: string, flags: number): number;
  /** Takes the link's `dropped`, and returns how many of them no user of the device in this process has claimed. */
  claimDrops(total: number): number;
  fd(): number;
  name(): string | number;
  /**
   * The id here of the device's namespace: -1 for this one, and null without the privilege to ask. Anything lower is
   * an errno, for want of descriptors or memory.
   */
  namespaceId(): number | null;
  offloads(): number;
  /** The size of the virtio-net header. */
  headerSize(): number;
  setOffloads(offloads: number): number;
  setPersistent(on: number): number;
  setOwner(uid: number): number;
  setGroup(gid: number): number;
  setCarrier(on: number): number;
  /** Registers the function that gets `Poll` bits, or an errno, from the event loop. */
  start(onReady: (events: number) => void, spinMicroseconds: number): number;
  watch(events: number): number;
  keepAlive(keep: number): void;
  /** Calls back when there is news of any link. The callback must call `linkChanged`. */
  watchLinks(onNews: () => void): number;
  /** Consumes the news. Returns 1 if it may concern the link numbered `index`. */
  linkChanged(index: number): number;
  close(): void;
}

export interface NativeMover {
  /** Moves batches through io_uring from now on, if that works on the device with this descriptor. */
  useUring(fd: number): number;
  /** Reads and writes the first `count` frames of the table, in order; see FrameTable. */
  transfer(count: number): number;
  /** Lets go of the devices that it has cached. It must be called before one is closed. */
  forgetFiles(): void;
  close(): void;
}

export interface NativeLink {
  index: number;
  up: boolean;
  mtu: number;
  /** `txqueuelen`: how many frames may wait to be read from each queue. */
  queueLength: number;
  /** The frames that Linux has dropped on their way to any queue, since the device was made. */
  dropped: number;
  /** Null unless it is a TUN or TAP device. `queues` counts those of a multi-queue device that are open. */
  tun: { flags: number; persistent: boolean; queues: number } | null;
}

export interface Addon {
  Device: new () => NativeDevice;
  /** Both arrays must be in shared memory. */
  Mover: new (
    pool: Uint8Array,
    table: Int32Array,
  ) => NativeMover;
  /** sched_yield(2). */
  yieldProcessor(): void;
  getLink(name: string, namespaceId: number): NativeLink | number;
  setLinkUp(index: number, up: number): number;
  setLinkMtu(index: number, mtu: number): number;
  setLinkQueueLength(index: number, length: number): number;
  moveLink(index: number, pid: number): number;
  addAddress(index: number, address: Uint8Array, prefixLength: number): number;
  removeAddress(index: number, address: Uint8Array, prefixLength: number): number;
  /** 1 if the link can use the address, and 0 while it is tentative. */
  getAddressState(index: number, address: Uint8Array, prefixLength: number): number;
}

let loaded: Addon | null = null;

/** Loads the addon on first use. */
export function addon(): Addon {
  if (loaded !== null) return loaded;
  if (process.platform !== 'linux') {
    throw failure(
      'ENOTSUP',
      `TUN and TAP devices need Linux, and this is ${process.platform}`,
      'Use a Linux machine, container or virtual machine; createPair() works everywhere.',
    );
  }
  const root = fileURLToPath(new URL('../..', import.meta.url));
  try {
    const load: (folder: string) => Addon = createRequire(import.meta.url)('node-gyp-build');
    loaded = load(root);
    return loaded;
  } catch (cause) {
    const reason = String(cause instanceof Error ? cause.message : cause).split('\n')[0];
    const remedy = `Build it with \`npm run build:addon --prefix '${root}'\`, which needs g++, make and python3.`;
    throw Object.assign(failure('ERR_ADDON_MISSING', `tapkit's addon did not load (${reason})`, remedy), { cause });
  }
}
