/** The one door to the addon. A negative number is an errno. A wrong type of argument throws. */
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { failure } from '../base/errors.js';

export const enum Poll {
  Readable = 1,
  Writable = 2,
}

/** A descriptor that the event loop can watch. */
export interface Watchable {
  /** Registers the function that gets `Poll` bits, or an errno, from the event loop. */
  start(onReady: (events: number) => void, spinMicroseconds: number): number;
  watch(events: number): number;
}

export interface NativeDevice extends Watchable {
  /** Opens /dev/net/tun. */
  open(): number;
  /** Uses a duplicate of a descriptor that is already attached, and leaves its blocking mode alone. */
  adopt(fd: number): number;
  /** Reads the link through a duplicate of this netlink socket, which is from the device's own, other, namespace. */
  lookThrough(fd: number): number;
  /** TUNSETIFF. */
  attach(name: string, flags: number): number;
  /**
   * Joins this process's other users of the device, on any thread, and returns how many there now are. The calls that
   * change the device need it. What they change on one that was not `created` is changed back when the last user
   * closes, and so are its flags, unless `formerFlags` is 0.
   */
  join(created: number, formerFlags: number): number;
  fd(): number;
  name(): string | number;
  /** The device in whichever namespace it is. EBADFD means that it is gone, and ENODEV that we may not look there. */
  link(): NativeLink | number;
  /** 1 if the device is in this namespace and we have CAP_NET_ADMIN over it. */
  mayConfigure(): number;
  /** How many frames Linux has dropped in the device's queues since any of its users in this process last asked. */
  claimDrops(): number;
  /** Empties the queue, unless the descriptor was adopted, and returns how many frames were in it. */
  discardInput(): number;
  /** Gives EADDRINUSE if that MTU would make Linux delete the IPv6 configuration of a borrowed device. */
  setMtu(mtu: number): number;
  setQueueLength(length: number): number;
  bringUp(): number;
  addAddress(address: Uint8Array, prefixLength: number): number;
  offloads(): number;
  /** `before` is what closing goes back to. */
  setOffloads(offloads: number, before: number): number;
  /** The size of the virtio-net header. */
  headerSize(): number;
  setPersistent(on: number): number;
  setOwner(uid: number): number;
  setGroup(gid: number): number;
  setCarrier(on: number): number;
  keepAlive(keep: number): void;
  /** Calls back when there is news of any link. The callback must call `linkChanged`. */
  watchLinks(onNews: () => void): number;
  /** Consumes the news. Returns 1 if it may concern the link numbered `index`. */
  linkChanged(index: number): number;
  close(): void;
}

/** A UDP socket. An address is the 28 bytes of a `sockaddr_in6` or a `sockaddr_in`. It keeps no process alive. */
export interface NativeSocket extends Watchable {
  /** Makes the socket and binds it. `bufferSize` is asked for in each direction. */
  open(local: Uint8Array, bufferSize: number): number;
  /** Uses a duplicate of another's descriptor. */
  share(fd: number): number;
  /** Has a socket of IPv6 take datagrams without a checksum, as VXLAN must (RFC 7348, 5). */
  acceptZeroChecksums(): number;
  fd(): number;
  port(): number;
  /** Turns `UDP_GRO` on. A kernel that has it has `UDP_SEGMENT` too. */
  enableOffloads(): number;
  pathMtu(peer: Uint8Array): number;
  /** How many reads' worth Linux has dropped, mostly for want of room, modulo 2^32. */
  drops(): number;
  close(): void;
}

export interface NativeBatchIo {
  /** Moves batches through io_uring from now on. Fails unless that can read `fd` without waiting. */
  useUring(fd: number): number;
  /** Moves batches through Linux's AIO from now on. */
  useAio(): number;
  /** Reads and writes the first `count` frames of the table, in order; see FrameTable. */
  transfer(count: number): number;
  close(): void;
}

/** A gateway's non-blocking sockets. Addresses, events and ranges of the pool pass through a `SocketTable`. */
export interface NativeHostSockets {
  /** Registers the function that the event loop calls while `poll` has something to tell. */
  start(onReady: () => void): number;
  /** Lists the sockets that have news under `events`, without waiting, and returns their number. */
  poll(): number;
  /** Starts to connect to the table's `endpoint`, and returns the descriptor. Closing it will send a reset. */
  connect(keepAliveSeconds: number): number;
  /** Listens on the table's `endpoint`, and returns the descriptor. */
  listen(keepAliveSeconds: number, backlog: number): number;
  /** Returns the descriptor of a connection, and leaves its client's address in `endpoint`. */
  accept(fd: number): number;
  /** Reads into the first `count` of the table's `pieces`, and returns the number of bytes. */
  read(count: number, fd: number): number;
  write(count: number, fd: number): number;
  writeBytes(bytes: Uint8Array, fd: number): number;
  /** Sends a FIN. From then on, closing the socket leaves Linux to deliver the rest. */
  shutdown(fd: number): number;
  /** Makes closing send a reset again. */
  resetOnClose(fd: number): number;
  /** SO_ERROR: the error that no call has reported yet, or 0. */
  takeError(fd: number): number;
  /** SIOCOUTQ: the bytes that the peer has not acknowledged. A FIN counts as one. */
  unacknowledged(fd: number): number;
  /**
   * Binds a UDP socket, or a ping socket (icmp(7)), to the table's `endpoint`, and returns the descriptor. One that is
   * `published` reports the address that each datagram was sent to, and on IPv6 takes IPv4 too.
   */
  openDatagrams(ping: number, published: number, bufferSize: number): number;
  /** Sends the first `count` of `outgoing`, and gives each its result. */
  sendDatagrams(count: number): number;
  /** Receives into at most `count` of `incoming`, and returns their number. */
  receiveDatagrams(count: number, fd: number): number;
  /** Moves the next ICMP error to `error`, and the payload that it quotes to `quote`. Returns that payload's length. */
  receiveError(quote: Uint8Array, fd: number): number;
  /** The MTU of the path to the table's `endpoint`. */
  pathMtu(): number;
  localPort(fd: number): number;
  closeSocket(fd: number): number;
  /** Closes every socket. */
  close(): void;
}

/** What a TCP socket has done with the data that was written to it. A SYN and a FIN each count as one byte. */
export interface NativeSendQueue {
  acknowledged: number;
  unacknowledged: number;
  /** The socket has been closed or shut down, so the last unacknowledged byte is the FIN. */
  closed: boolean;
}

export interface NativeLink {
  index: number;
  name: string;
  /** Whether it is in this namespace. */
  here: boolean;
  up: boolean;
  carrier: boolean;
  mtu: number;
  /** `txqueuelen`: how many frames may wait to be read from each queue. */
  queueLength: number;
  /** Null unless it is a TUN or TAP device. `queues` counts those of a multi-queue device that are open. */
  tun: { flags: number; queues: number } | null;
}

/** Hears of changes to this namespace's IPv6 routes. It does not keep the process alive. */
export interface NativeRouteEvents {
  /** The callback must call `discard`, or it is called again at once. */
  start(callback: () => void): number;
  discard(): void;
  close(): void;
}

export interface Addon {
  RouteEvents: new () => NativeRouteEvents;
  Device: new () => NativeDevice;
  Socket: new () => NativeSocket;
  /** Both arrays must be in shared memory. The second is the `words` of a `SocketTable`. */
  HostSockets: new (
    pool: Uint8Array,
    table: Int32Array,
  ) => NativeHostSockets;
  /** Both arrays must be in shared memory. */
  BatchIo: new (
    pool: Uint8Array,
    table: Int32Array,
  ) => NativeBatchIo;
  /**
   * `table` has an offset into `memory` and a length, of at most 128 KiB, for each of `count` ranges. Each offset is
   * replaced by the range's Internet sum. It uses AVX2 if the processor has it.
   */
  sumRanges(memory: Uint8Array, table: Int32Array, count: number): number;
  /** What `sumRanges` is on other processors. */
  sumRangesPortably(memory: Uint8Array, table: Int32Array, count: number): number;
  /** sched_yield(2). */
  yieldProcessor(): void;
  /**
   * Asks a namespace, through a sock_diag socket of its own, about the TCP socket with these ends on the link numbered
   * `device`. Gives ENOENT if there is none.
   */
  getSendQueue(
    diag: number,
    device: number,
    local: Uint8Array,
    localPort: number,
    remote: Uint8Array,
    remotePort: number,
  ): NativeSendQueue | number;
  /** Two connected Unix datagram sockets, which do not block. */
  socketPair(): number[] | number;
  /** The descriptors in the message that waits on a Unix socket, at most 8. */
  receiveDescriptors(fd: number): number[] | number;
  /** Clears or sets a descriptor's close-on-exec flag. */
  setInheritable(fd: number, on: number): number;
  /** The byte in a pipe that holds exactly one. The byte stays there. */
  peekLoneByte(fd: number): number;
  /**
   * Runs a program as execvp(3) does, with no signal blocked or ignored and with `stdout` as its descriptor 1. Each of
   * the words ends in a zero byte. Returns the process id.
   */
  spawn(words: Uint8Array, stdout: number): number;
  /** What has become of such a child, or 0 if there is no news. `code` is its exit status, or else a signal. */
  reap(pid: number): { kind: 'exited' | 'killed' | 'stopped' | 'continued'; code: number } | number;
  /** getpgid(2). */
  processGroup(pid: number): number;
  /**
   * Catches the signals that another process might mean for a child, and returns a pipe. That pipe gets two 32-bit numbers
   * for each: the signal, and its sender's process id or 0 for the kernel. Signal 0 marks the birth of a
   * child from `spawn`. A process can do this once.
   */
  catchSignals(): number;
  /** Puts the former handlers back. */
  releaseSignals(): void;
  /** Sends this process a signal, which takes its default action whatever handler is installed. */
  raiseUnhandled(signal: number): void;
  /** Has Linux send this process SIGTERM when its parent ends. */
  terminateWithParent(): void;
  getLink(name: string, namespaceId: number): NativeLink | number;
  setLinkUp(index: number, up: number): number;
  addAddress(index: number, address: Uint8Array, prefixLength: number): number;
  /** Adds or deletes an IPv6 default route in the namespace of the rtnetlink socket `netlink`. */
  setDefaultRoute(netlink: number, index: number, router: Uint8Array, present: number): number;
  /** 1 if the link can use the address, and 0 while it is tentative. */
  getAddressState(index: number, address: Uint8Array, prefixLength: number): number;
}

/** The package's folder. Throws if a bundler has copied this code out of it. */
function packageRoot(): string {
  // This file lies two folders deep, both among the sources and in dist. A CommonJS bundle has no URL at all.
  if (/\/(dist\/lib\/tapkit\.js|src\/linux\/addon\.ts)(\?.*)?$/.test(import.meta.url)) {
    return fileURLToPath(new URL('../..', import.meta.url));
  }
  throw failure(
    'ERR_ADDON_MISSING',
    "tapkit's addon cannot be loaded from a bundle",
    'Keep tapkit out of the bundle, as with `--external:tapkit` in esbuild, and install it where the bundle runs.',
  );
}

function loader(): { (folder: string): Addon; resolve(folder: string): string } {
  return createRequire(import.meta.url)('node-gyp-build');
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
  // They lack the functions of libuv with which the addon waits for a descriptor, and crash at the first call of one.
  const runtime = ['Bun', 'Deno'].find((name) => name.toLowerCase() in process.versions);
  if (runtime !== undefined) {
    throw failure(
      'ENOTSUP',
      `Devices, UDP cards and guests need tapkit's addon, which does not work under ${runtime}`,
      'Run the program with Node.js; createPair() and createStreamCard() work everywhere.',
    );
  }
  const root = packageRoot();
  try {
    loaded = loader()(root);
    return loaded;
  } catch (cause) {
    const reason = String(cause instanceof Error ? cause.message : cause).split('\n')[0];
    const remedy = `Build it with \`npm run build:addon --prefix '${root}'\`, which needs g++, make and python3.`;
    throw Object.assign(failure('ERR_ADDON_MISSING', `tapkit's addon did not load (${reason})`, remedy), { cause });
  }
}

export function addonFolder(): string {
  addon();
  return dirname(loader().resolve(packageRoot()));
}

let missing = false;

/** For work that JavaScript can do too. Loading is tried only once. */
export function addonIfPresent(): Addon | null {
  if (loaded !== null || missing) return loaded;
  try {
    return addon();
  } catch {
    missing = true;
    return null;
  }
}
