import { Work } from '../base/dispatch.js';
import { Checksum, Field, type mbuf_t, Segmentation } from '../mbuf/layout.js';
import { mbuf_freem, mbuf_pkthdr_len } from '../mbuf/mbuf.js';
import { checksumState, segmentation } from '../mbuf/offload.js';
import { headerOf, headers } from '../mbuf/pool.js';
import { SegmentMerger } from '../offload/merge.js';
import { type FrameSink, toWireFrames } from '../offload/segment.js';
import { Offload } from './DataLink.js';
import { fitsMtu } from './frame-limits.js';
import type { OutputHandler, OutputQueue, QueueSenders } from './route.js';
import { Output, Total, type Traffic } from './Traffic.js';

const enum Merging {
  /** The offloads that the controller must have before the interface coalesces segments for it. */
  Needs = Offload.Tcp4 | Offload.Tcp6,
  /** The minimum length in bytes of a frame that starts a run. Shorter frames are unlikely to be bulk data. */
  Least = 512,
}

/** Returns the `Offload` bit that a segmentation type needs, or 0 for an unknown type. */
function offloadFor(type: Segmentation): number {
  const kind = type & ~Segmentation.Ecn;
  if (kind === Segmentation.Tcp4) return Offload.Tcp4;
  if (kind === Segmentation.Tcp6) return Offload.Tcp6;
  return kind === Segmentation.Udp ? Offload.Udp : 0;
}

/**
 * The send path of an interface. A packet passes the length checks, software segmentation (GSO) or coalescing (GRO)
 * where needed, and the taps. It then goes to the output queue, or straight to the driver.
 */
export class OutputPath implements FrameSink {
  /** The drop reason for all outgoing packets while none can be sent, or null while they can. */
  refusal: string | null = 'notRegistered';
  offloads = 0;
  tap: ((packet: mbuf_t) => void) | null = null;
  handler: OutputHandler | null = null;
  /** The output queue, if the handler's target is one. `senders` is that queue's list of interfaces. */
  queue: OutputQueue | null = null;
  senders: QueueSenders | null = null;

  readonly #traffic: Traffic;
  #type: 'ethernet' | 'ip' = 'ip';
  #mtu = 0;
  #headerLength = 0;
  #shortest = 1;
  #longest = 0;
  #merger = this.#newMerger();
  /**
   * Flushes the merger once the sending client has returned. A segment therefore waits for at most one more round of
   * the driver's I/O.
   */
  readonly #endRun = new Work(() => this.flush());

  constructor(traffic: Traffic) {
    this.#traffic = traffic;
  }

  setFraming(type: 'ethernet' | 'ip', headerLength: number, mtu: number): void {
    if (type !== this.#type) {
      this.flush();
      this.#type = type;
      this.#merger = this.#newMerger();
    }
    this.#mtu = mtu;
    this.#headerLength = headerLength;
    this.#shortest = Math.max(1, headerLength);
    this.#longest = headerLength + mtu;
  }

  /** Sends one packet with any offload state, and takes ownership of it. */
  frame(m: mbuf_t): void {
    const at = headerOf(m);
    const length = headers[at + Field.PacketLength];
    const checksum = headers[at + Field.Checksum];
    const ordinary =
      length <= this.#longest &&
      length >= this.#shortest &&
      headers[at + Field.Segmentation] === Segmentation.None &&
      (checksum !== Checksum.Partial || (this.offloads & Offload.Checksum) !== 0);
    if (this.refusal === null && ordinary && this.#skipsMerger(length, checksum)) this.#send(m, length);
    else this.#examine(m, length);
  }

  /** Sends the segments that wait to be coalesced. */
  flush(): void {
    this.#merger.flush();
  }

  drop(reason: string): void {
    this.#traffic.drop(reason);
  }

  discard(m: mbuf_t, reason: string): void {
    mbuf_freem(m);
    this.#traffic.drop(reason);
  }

  #examine(m: mbuf_t, length: number): void {
    if (this.refusal !== null) this.discard(m, this.refusal);
    else if (length < this.#shortest) this.discard(m, 'tooShort');
    else if (!fitsMtu(m, this.#mtu, this.#headerLength)) this.discard(m, 'tooLong');
    else if (!this.#controllerCanSend(m)) toWireFrames(m, this.#type, this);
    else if (this.#skipsMerger(length, checksumState(m))) this.#send(m, length);
    else this.#merge(m);
  }

  #controllerCanSend(m: mbuf_t): boolean {
    const type = segmentation(m);
    if (type !== Segmentation.None) return (this.offloads & offloadFor(type)) !== 0;
    return checksumState(m) !== Checksum.Partial || (this.offloads & Offload.Checksum) !== 0;
  }

  #newMerger(): SegmentMerger {
    // The link may have gone down while the segments were held.
    const frame = (m: mbuf_t) =>
      this.refusal === null ? this.#send(m, mbuf_pkthdr_len(m)) : this.discard(m, this.refusal);
    return new SegmentMerger(this.#type, { frame });
  }

  /** Whether a packet can bypass the merger: it cannot start a run, and it would not overtake any held segment. */
  #skipsMerger(length: number, checksum: Checksum): boolean {
    const candidate = length >= Merging.Least && checksum !== Checksum.Partial;
    return this.#merger.size === 0 && !(candidate && (this.offloads & Merging.Needs) === Merging.Needs);
  }

  #merge(m: mbuf_t): void {
    this.#merger.add(m);
    if (this.#merger.size > 0) this.#endRun.raise();
  }

  #send(m: mbuf_t, length: number): void {
    if (this.tap !== null) this.tap(m);
    const queue = this.queue;
    if (queue === null) {
      this.#sendUnqueued(m);
    } else if (queue.enqueue(m) !== 0) {
      this.#traffic.drop('queueFull');
    } else if (this.senders?.traffic !== this.#traffic) {
      // The queue counts sent packets only if it has one sender. An interface that shares a queue counts on enqueue.
      this.#traffic.totals[Total.OutputPackets]++;
      this.#traffic.totals[Total.OutputBytes] += length;
    }
  }

  #sendUnqueued(m: mbuf_t): void {
    if (this.handler === null) this.discard(m, 'closed');
    else if ((this.#traffic.transmit(this.handler, m) & Output.StatusMask) === Output.Retry) {
      this.discard(m, 'driverBusy');
    }
  }
}
