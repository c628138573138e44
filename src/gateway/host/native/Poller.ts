import { runWork, Work } from '../../../base/dispatch.js';
import type { Addon, NativeHostSockets } from '../../../linux/addon.js';
import { systemError } from '../../../linux/errno.js';
import { SocketTable, TablePart } from '../../../linux/SocketTable.js';
import { mbuf_memory } from '../../../mbuf/mbuf.js';
import { pinPool } from '../../../mbuf/pool.js';

export interface Watched {
  /** Takes `Epoll` bits. It may be called once more after the socket has been closed. */
  ready(events: number): void;
}

/**
 * The addon's sockets, and the delivery of their events. A poll is an item of the thread's pending work, like a round
 * of the pump, so the two alternate without a trip through the event loop.
 */
export class Poller {
  readonly table = new SocketTable();
  readonly native: NativeHostSockets;
  readonly #unpin: () => void;
  /** By descriptor. */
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

  /** Polls once the work in hand is done. A peer on this machine has often answered by then. */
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
    // The sockets are looked up first, because handling one event may close a descriptor and reuse its number.
    for (let i = 0; i < count; i++) batch[i] = this.#sockets[words[TablePart.Events + 2 * i]];
    for (let i = 0; i < count; i++) {
      const socket = batch[i];
      batch[i] = null;
      socket?.ready(words[TablePart.Events + 2 * i + 1]);
    }
  }
}
