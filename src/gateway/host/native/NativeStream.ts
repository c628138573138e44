import { Errno, errorName } from '../../../linux/errno.js';
import { Epoll, TablePart, TableSize } from '../../../linux/SocketTable.js';
import type { mbuf_t } from '../../../mbuf/layout.js';
import { mbuf_len, mbuf_next, mbuf_nextpkt, mbuf_offset, mbuf_pkthdr_len } from '../../../mbuf/mbuf.js';
import { isReset } from '../errors.js';
import { type HostStream, ReadResult, type StreamOwner } from '../HostNetwork.js';
import type { Poller, Watched } from './Poller.js';

/**
 * A TCP socket of the addon. Its events are edge-triggered, so `readable` and `writable` stay true until a read or a
 * write transfers less than was asked for.
 */
export class NativeStream implements HostStream, Watched {
  owner: StreamOwner | null = null;
  failure: string | null = null;
  readable = false;
  writable = false;
  /** Set once a FIN, an error or an urgent mark has arrived. A short read then does not prove that nothing is left. */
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
    // A peer may accept, send and reset before the first event is handled. A reset therefore counts as having
    // connected, since a peer that never accepted gives ECONNREFUSED instead.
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
    // Linux reports an error only once, to whichever call comes first. Later reads return 0, as they do after a FIN, so
    // the saved error tells the two apart. EPIPE means that the peer's FIN came before its reset.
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
    // The call fails only if the connection has failed, and an event reports that failure.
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

  /**
   * Appends a packet's mbufs to the `count` pieces in the table, as far as they fit. Returns the new number of pieces.
   */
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

  /**
   * Records a negative errno as the stream's failure, and ignores 0. Only the first error is kept, as it is the cause.
   */
  #fail(result: number): void {
    if (result === 0 || this.failure !== null) return;
    this.failure = errorName(result);
    this.writable = false;
    this.readable = this.#readsToTheEnd = true;
  }
}
