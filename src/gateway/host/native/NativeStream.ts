import { Errno, errorName } from '../../../linux/errno.js';
import { Epoll, TablePart, TableSize } from '../../../linux/SocketTable.js';
import type { mbuf_t } from '../../../mbuf/layout.js';
import { mbuf_len, mbuf_next, mbuf_nextpkt, mbuf_offset, mbuf_pkthdr_len } from '../../../mbuf/mbuf.js';
import { isReset } from '../errors.js';
import { type HostStream, ReadResult, type StreamOwner } from '../HostNetwork.js';
import type { Poller, Watched } from './Poller.js';

/** A TCP socket of the addon. Its events are edge-triggered, so it remembers what it may do until a call falls short. */
export class NativeStream implements HostStream, Watched {
  owner: StreamOwner | null = null;
  failure: string | null = null;
  readable = false;
  writable = false;
  /** A short read does not prove that nothing is left: a FIN, an error or an urgent mark has arrived. */
  #readsToTheEnd = false;
  #isShutDown = false;
  readonly #poller: Poller;
  readonly #fd: number;

  constructor(
    poller: Poller,
    fd: number,
    public connected: boolean,
  ) {
    this.#poller = poller;
    this.#fd = fd;
    poller.watch(fd, this);
    poller.pollSoon();
  }

  ready(events: number): void {
    if (this.owner === null) return;
    if (events & Epoll.Error) this.#fail(this.#poller.native.takeError(this.#fd));
    if (events & (Epoll.Urgent | Epoll.HangUp | Epoll.PeerClosed)) this.#readsToTheEnd = true;
    if (events & Epoll.In) this.readable = true;
    if (events & Epoll.Out && this.failure === null) this.writable = true;
    // A peer may accept, send and reset before we look. One that never accepted gives ECONNREFUSED.
    this.connected ||= this.writable || isReset(this.failure);
    this.owner.hostChanged();
  }

  read(packet: mbuf_t): number {
    const result = this.#poller.native.read(this.#addPieces(packet, 0), this.#fd);
    if (result > 0) {
      this.readable = this.#readsToTheEnd || result === mbuf_pkthdr_len(packet);
      return result;
    }
    if (result !== -Errno.Again) this.#fail(result);
    this.readable = false;
    if (result === -Errno.Again) return ReadResult.Wait;
    // Linux reports an error once, to whichever call comes first. Reads give 0 after that, just as after a FIN.
    return this.failure === null || this.failure === 'EPIPE' ? ReadResult.End : ReadResult.Failed;
  }

  writePackets(first: mbuf_t): number {
    const { words } = this.#poller.table;
    let count = 0;
    for (let m: mbuf_t | null = first; m !== null && count < TableSize.StreamPieces; m = mbuf_nextpkt(m)) {
      count = this.#addPieces(m, count);
    }
    let length = 0;
    for (let piece = 0; piece < count; piece++) length += words[TablePart.Pieces + 2 * piece + 1];
    return this.#wrote(this.#poller.native.write(count, this.#fd), length);
  }

  writeBytes(bytes: Uint8Array): number {
    return this.#wrote(this.#poller.native.writeBytes(bytes, this.#fd), bytes.length);
  }

  shutdown(): void {
    // It fails only on a connection that has failed, which an event reports.
    this.#isShutDown = this.#poller.native.shutdown(this.#fd) === 0;
    this.#poller.pollSoon();
  }

  unacknowledged(): number {
    return Math.max(0, this.#poller.native.unacknowledged(this.#fd) - Number(this.#isShutDown));
  }

  close(): void {
    this.owner = null;
    this.#poller.closeSocket(this.#fd);
  }

  reset(): void {
    if (this.#isShutDown) this.#poller.native.resetOnClose(this.#fd);
    this.close();
  }

  /** Lists a packet's mbufs behind `count` pieces, as far as the table has room. Returns the new number of pieces. */
  #addPieces(packet: mbuf_t, count: number): number {
    const { words } = this.#poller.table;
    let piece = count;
    for (let m: mbuf_t | null = packet; m !== null && piece < TableSize.StreamPieces; m = mbuf_next(m)) {
      const length = mbuf_len(m);
      if (length === 0) continue;
      words[TablePart.Pieces + 2 * piece] = mbuf_offset(m);
      words[TablePart.Pieces + 2 * piece + 1] = length;
      piece++;
    }
    return piece;
  }

  #wrote(result: number, length: number): number {
    if (result < 0 && result !== -Errno.Again) this.#fail(result);
    this.writable = result === length;
    this.#poller.pollSoon();
    return Math.max(0, result);
  }

  /** Takes the result of a call, which is an error unless it is 0. Only the first error tells what happened. */
  #fail(result: number): void {
    if (result === 0 || this.failure !== null) return;
    this.failure = errorName(result);
    this.writable = false;
    this.readable = this.#readsToTheEnd = true;
  }
}
