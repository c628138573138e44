/**
 * The typed interface to the native addon, and the only file that loads it. A negative result of any call is an errno.
 * An argument of the wrong type throws a TypeError.
 */
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { failure } from '../base/errors.js';

export const enum Poll {
  Readable = 1,
  Writable = 2,
}

/** A file descriptor that the event loop can watch. */
export interface Watchable {
  /**
   * Registers the function that the event loop calls with `Poll` bits or a negative errno. After each call, the loop
   * busy-polls for `spinMicroseconds`.
   */
  start(onReady: (events: number) => void, spinMicroseconds: number): number;
  /** Sets the `Poll` events to wait for. */
  watch(events: number): number;
}

/** One queue of a TUN or TAP device. */
export interface NativeDevice extends Watchable {
  /** Opens /dev/net/tun. */
  open(): number;
  /**
   * Uses a duplicate of a file descriptor that is already attached to a device, and leaves its blocking mode unchanged.
   */
  adopt(fd: number): number;
  /** Makes later calls read the link through a duplicate of this netlink socket, which is in the device's namespace. */
  lookThrough(fd: number): number;
  /** Attaches to the named device, or creates it, with TUNSETIFF. */
  attach(name: string, flags: number): number;
  /**
   * Registers this object as a user of the device, and returns the number of users in this process, on all threads.
   * Call it before any method that changes the device. Unless the device was `created`, those changes are undone when
   * the last user closes. The TUNSETIFF flags are then also restored to `formerFlags`, unless that is 0.
   */
  join(created: number, formerFlags: number): number;
  fd(): number;
  name(): string | number;
  /**
   * Reads the device's settings, in any namespace. EBADFD means that it was deleted, and ENODEV that we lack privilege
   * there.
   */
  link(): NativeLink | number;
  /** Returns 1 if the device is in this namespace and we have CAP_NET_ADMIN over it, and otherwise 0. */
  mayConfigure(): number;
  /**
   * Returns how many frames Linux has dropped from the device's queues since any user in this process last called this.
   */
  claimDrops(): number;
  /**
   * Discards the frames that wait to be read, and returns their number. It discards nothing on an adopted descriptor.
   */
  discardInput(): number;
  /**
   * Sets the MTU. Fails with EADDRINUSE if Linux would then delete the IPv6 configuration of a device that already
   * existed.
   */
  setMtu(mtu: number): number;
  setQueueLength(length: number): number;
  bringUp(): number;
  addAddress(address: Uint8Array, prefixLength: number): number;
  offloads(): number;
  /** Sets the TUNSETOFFLOAD bits. `before` is the value to restore when the device is closed. */
  setOffloads(offloads: number, before: number): number;
  /** Returns the size of the virtio-net header in bytes. */
  headerSize(): number;
  setPersistent(on: number): number;
  setOwner(uid: number): number;
  setGroup(gid: number): number;
  setCarrier(on: number): number;
  keepAlive(keep: number): void;
  /** Registers a callback for netlink events about any link. The callback must call `linkChanged`. */
  watchLinks(onNews: () => void): number;
  /** Consumes the pending link events. Returns 1 if any of them may concern the link numbered `index`. */
  linkChanged(index: number): number;
  close(): void;
}

/**
 * A UDP card's socket. It does not keep the process alive. Each address is 28 bytes: a `sockaddr_in6` or a
 * `sockaddr_in`.
 */
export interface NativeSocket extends Watchable {
  /**
   * Creates the socket and binds it. `bufferSize` is the requested size in bytes of both the send and the receive
   * buffer.
   */
  open(local: Uint8Array, bufferSize: number): number;
  /** Uses a duplicate of another NativeSocket's file descriptor. */
  share(fd: number): number;
  /** Makes an IPv6 socket accept datagrams with a zero checksum, as VXLAN requires (RFC 7348, section 5). */
  acceptZeroChecksums(): number;
  fd(): number;
  port(): number;
  /** Enables `UDP_GRO`. A kernel that supports it also supports `UDP_SEGMENT`. */
  enableOffloads(): number;
  pathMtu(peer: Uint8Array): number;
  /**
   * Returns Linux's drop count for the socket, modulo 2^32. A coalesced batch counts as one. Most drops mean a full
   * buffer.
   */
  drops(): number;
  close(): void;
}

/** Runs the reads and writes in a `FrameTable`. It uses plain system calls until `useUring` or `useAio` succeeds. */
export interface NativeBatchIo {
  /** Switches to io_uring. Fails unless io_uring can read `fd` without blocking. */
  useUring(fd: number): number;
  /** Switches to Linux's AIO. */
  useAio(): number;
  /** Reads and writes the first `count` frames of the table, in order; see FrameTable. */
  transfer(count: number): number;
  close(): void;
}

/** A gateway's non-blocking sockets. Addresses, events and ranges of the pool pass through a `SocketTable`. */
export interface NativeHostSockets {
  /** Registers the function that the event loop calls while `poll` has events to report. */
  start(onReady: () => void): number;
  /** Lists the ready sockets in the table's `events`, without blocking, and returns their number. */
  poll(): number;
  /**
   * Starts to connect to the table's `endpoint`, and returns the file descriptor. Closing the socket will send a reset.
   */
  connect(keepAliveSeconds: number): number;
  /** Listens on the table's `endpoint`, and returns the file descriptor. */
  listen(keepAliveSeconds: number, backlog: number): number;
  /**
   * Accepts a connection, stores the client's address in the table's `endpoint`, and returns the new file descriptor.
   */
  accept(fd: number): number;
  /** Reads into the first `count` of the table's `pieces`, and returns the number of bytes. */
  read(count: number, fd: number): number;
  write(count: number, fd: number): number;
  writeBytes(bytes: Uint8Array, fd: number): number;
  /** Sends a FIN. Closing the socket afterwards sends no reset, so Linux still delivers the queued data. */
  shutdown(fd: number): number;
  /** Makes closing the socket send a reset again, after `shutdown`. */
  resetOnClose(fd: number): number;
  /** Returns and clears the socket's pending error (SO_ERROR), or returns 0. */
  takeError(fd: number): number;
  /** Returns the number of bytes that the peer has not acknowledged (SIOCOUTQ). A FIN counts as one byte. */
  unacknowledged(fd: number): number;
  /**
   * Binds a UDP socket, or a ping socket (icmp(7)), to the table's `endpoint`, and returns the file descriptor. A
   * `published` socket reports the address that each datagram was sent to, and accepts IPv4 even if it is an IPv6
   * socket.
   */
  openDatagrams(ping: number, published: number, bufferSize: number): number;
  /** Sends the first `count` datagrams of the table's `outgoing`, and stores a result in each. */
  sendDatagrams(count: number): number;
  /** Receives up to `count` datagrams into the table's `incoming`, and returns their number. */
  receiveDatagrams(count: number, fd: number): number;
  /**
   * Stores the next ICMP error in the table's `error`, and its quoted payload in `quote`. Returns the payload's length.
   */
  receiveError(quote: Uint8Array, fd: number): number;
  /** Returns the MTU of the path to the table's `endpoint`. */
  pathMtu(): number;
  localPort(fd: number): number;
  closeSocket(fd: number): number;
  /** Closes every socket. */
  close(): void;
}

/** How many of the bytes written to a TCP socket its peer has acknowledged. A SYN and a FIN each count as one byte. */
export interface NativeSendQueue {
  acknowledged: number;
  unacknowledged: number;
  /** Whether the socket has been closed or shut down, so that the last unacknowledged byte is the FIN. */
  closed: boolean;
}

export interface NativeLink {
  index: number;
  name: string;
  /** Whether the link is in this process's network namespace. */
  here: boolean;
  up: boolean;
  carrier: boolean;
  mtu: number;
  /** `txqueuelen`: how many frames may wait to be read from each queue. */
  queueLength: number;
  /** Null unless the link is a TUN or TAP device. `queues` is the number of open queues of a multi-queue device. */
  tun: { flags: number; queues: number } | null;
}

/** Reports changes to this namespace's IPv6 routes. It does not keep the process alive. */
export interface NativeRouteEvents {
  /** Registers a callback for route changes. The callback must call `discard`, or it is called again immediately. */
  start(callback: () => void): number;
  discard(): void;
  close(): void;
}

export interface Addon {
  RouteEvents: new () => NativeRouteEvents;
  Device: new () => NativeDevice;
  Socket: new () => NativeSocket;
  /** Both arrays must be in shared memory. `table` is the `words` of a `SocketTable`. */
  HostSockets: new (
    pool: Uint8Array,
    table: Int32Array,
  ) => NativeHostSockets;
  /** Both arrays must be in shared memory. `table` is the `words` of a `FrameTable`. */
  BatchIo: new (
    pool: Uint8Array,
    table: Int32Array,
  ) => NativeBatchIo;
  /**
   * Computes Internet checksums (RFC 1071), using AVX2 if the processor has it. For each of `count` ranges, `table`
   * holds an offset into `memory` and a length of at most 128 KiB. Each offset is replaced by the one's complement sum
   * of its range, which is not inverted.
   */
  sumRanges(memory: Uint8Array, table: Int32Array, count: number): number;
  /** The implementation that `sumRanges` uses on processors without AVX2. */
  sumRangesPortably(memory: Uint8Array, table: Int32Array, count: number): number;
  /** Calls sched_yield(2). */
  yieldProcessor(): void;
  /**
   * Reads the send queue of the TCP socket with these endpoints, on the link numbered `device`. `diag` is a sock_diag
   * socket in that link's namespace. Fails with ENOENT if there is no such connection.
   */
  getSendQueue(
    diag: number,
    device: number,
    local: Uint8Array,
    localPort: number,
    remote: Uint8Array,
    remotePort: number,
  ): NativeSendQueue | number;
  /** Creates two connected, non-blocking Unix datagram sockets, and returns their file descriptors. */
  socketPair(): number[] | number;
  /** Returns the file descriptors, at most 8, from the message that is waiting on a Unix socket. */
  receiveDescriptors(fd: number): number[] | number;
  /** Clears a file descriptor's close-on-exec flag if `on` is 1, and sets the flag if `on` is 0. */
  setInheritable(fd: number, on: number): number;
  /** Returns the byte in a pipe that holds exactly one byte, without consuming it. Fails with ENODATA otherwise. */
  peekLoneByte(fd: number): number;
  /**
   * Starts a program as execvp(3) does, with no signal blocked or ignored, and with `stdout` as its file descriptor 1.
   * `words` holds the arguments, each ending in a zero byte. Returns the process id.
   */
  spawn(words: Uint8Array, stdout: number): number;
  /**
   * Returns the next state change of a child from `spawn`, or 0 if there is none. `code` is an exit status or a signal.
   */
  reap(pid: number): { kind: 'exited' | 'killed' | 'stopped' | 'continued'; code: number } | number;
  /** Calls getpgid(2). */
  processGroup(pid: number): number;
  /**
   * Catches the signals that another process might intend for a child, and returns the read end of a pipe. For each
   * signal, the pipe receives two 32-bit numbers: the signal, and the sender's process id or 0 for the kernel. Signal 0
   * marks the moment at which `spawn` started a child. A process can call this only once.
   */
  catchSignals(): number;
  /** Restores the signal handlers that `catchSignals` replaced. */
  releaseSignals(): void;
  /** Sends this process a signal, which takes its default action whatever handler is installed. */
  raiseUnhandled(signal: number): void;
  /** Asks Linux to send this process SIGTERM when its parent exits. */
  terminateWithParent(): void;
  getLink(name: string, namespaceId: number): NativeLink | number;
  setLinkUp(index: number, up: number): number;
  addAddress(index: number, address: Uint8Array, prefixLength: number): number;
  /** Adds or deletes an IPv6 default route in the namespace of the rtnetlink socket `netlink`. */
  setDefaultRoute(netlink: number, index: number, router: Uint8Array, present: number): number;
  /**
   * Returns 1 if the link can use the address, and 0 while it is tentative. Fails with EADDRNOTAVAIL if the link lacks
   * it.
   */
  getAddressState(index: number, address: Uint8Array, prefixLength: number): number;
}

/** Returns the package's root directory. Throws if a bundler has copied this code out of the package. */
function packageRoot(): string {
  // This file is two directories deep, both in the sources and in dist. In a CommonJS bundle, it has no URL at all.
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

/** Returns the addon, and loads it on first use. Throws `ENOTSUP` or `ERR_ADDON_MISSING` if it cannot be loaded. */
export function addon(): Addon {
  if (loaded !== null) return loaded;
  if (process.platform !== 'linux') {
    throw failure(
      'ENOTSUP',
      `TUN and TAP devices need Linux, and this is ${process.platform}`,
      'Use a Linux machine, container or virtual machine; createPair() works everywhere.',
    );
  }
  // Bun and Deno lack the libuv functions with which the addon polls file descriptors, and crash when one is called.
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

/** Returns the addon, or null if it does not load, for work that JavaScript can also do. Loading is tried only once. */
export function addonIfPresent(): Addon | null {
  if (loaded !== null || missing) return loaded;
  try {
    return addon();
  } catch {
    missing = true;
    return null;
  }
}
