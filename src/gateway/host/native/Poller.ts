import { runWork, Work } from '../../../base/dispatch.js';
import type { Addon, NativeHostSockets } from '../../../linux/addon.js';
import { systemError } from '../../../linux/errno.js';
import { SocketTable, TablePart } from '../../../linux/SocketTable.js';
import { mbuf_memory } from '../../../mbuf/mbuf.js';
import { pinPool } from '../../../mbuf/pool.js';

export interface Watched {
  /** Called with the socket's `Epoll` event bits. It may be called once more after the socket has been closed. */
  ready(events: number): void;
}

/**
 * Owns the addon's host sockets and dispatches their epoll events. A poll is an item of the thread's pending work, as a
 * round of the pump is, so polls and rounds alternate without a trip through the event loop.
 *
 * The sockets' reads and writes are not entries of the pump's batch, for two reasons. What a flow does next depends on
 * the result of each call, and a gateway on a stream card has no pump.
 *
 * While replies arrive within 150 µs, the addon keeps the event loop awake (native/addon/sockets/quick_replies.h),
 * because two wake-ups cost more than a local round trip. Without that, the gateway makes only 0.8 times as many round
 * trips as pasta.
 */
export class Poller {
  readonly table = new SocketTable();
  readonly native: NativeHostSockets;
  readonly #unpin: () => void;
  /** The open sockets, indexed by file descriptor. */
  readonly #sockets: (Watched | null)[] = [];
  readonly #batch: (Watched | null)[] = [];
  readonly #work = new Work(() => this.#poll());

  constructor(addon: Addon) {
    this.native = new addon.HostSockets(mbuf_memory(), this.table.words);
    const result = this.native.start(() => runWork(this.#work.action));
    if (result < 0) {
      this.native.close();
      throw systemError(result, "watch the gateway's sockets");
    }
    this.#unpin = pinPool();
  }

  watch(fd: number, socket: Watched): void {
    while (this.#sockets.length < fd) this.#sockets.push(null);
    this.#sockets[fd] = socket;
  }

  closeSocket(fd: number): void {
    this.#sockets[fd] = null;
    this.native.closeSocket(fd);
  }

  /** Schedules a poll for after the current work. A peer on the same machine has often answered by then. */
  pollSoon(): void {
    this.#work.raise();
  }

  close(): void {
    this.native.close();
    this.#unpin();
  }

  #poll(): void {
    const { words } = this.table;
    const batch = this.#batch;
    const count = this.native.poll();
    // Look all the sockets up first, because handling one event may close a file descriptor and reuse its number.
    for (let i = 0; i < count; i++) batch[i] = this.#sockets[words[TablePart.Events + 2 * i]];
    for (let i = 0; i < count; i++) {
      const socket = batch[i];
      batch[i] = null;
      socket?.ready(words[TablePart.Events + 2 * i + 1]);
    }
  }
}
