import { Offload } from '../../datalink/DataLink.js';
import { IOInterruptEventSource } from '../../iokit/IOInterruptEventSource.js';
import { type IOReturn, kIOReturnNoResources, kIOReturnSuccess } from '../../iokit/IOReturn.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem } from '../../mbuf/mbuf.js';
import {
  kInputOptionQueuePacket,
  kIONetworkLinkActive,
  kIONetworkLinkValid,
  kIOOQReturnDropped,
  kIOOQReturnStall,
  kIOOQReturnSuccess,
} from '../../network/constants.js';
import { IOBasicOutputQueue } from '../../network/IOBasicOutputQueue.js';
import type { IONetworkInterface } from '../../network/IONetworkInterface.js';
import type { IOOutputQueue } from '../../network/IOOutputQueue.js';
import { type FrameSink, toWireFrames } from '../../offload/segment.js';
import { VirtualController } from '../VirtualController.js';

const enum Capacity {
  /** The number of packets that can be in transit to one side of the pair, which is also the largest batch. */
  Ring = 256,
  Queue = 1024,
}

export interface PairEndOptions {
  mtu: number;
  offload: boolean;
  type: 'ethernet' | 'ip';
}

/**
 * The driver of one side of an in-memory pair. Packets that it sends are handed to the other side without a copy, and
 * are received there in batches.
 */
export class PairController extends VirtualController {
  readonly #options: PairEndOptions;
  /** The packets that the peer has sent and this controller has not yet received. The first `#waiting` are valid. */
  readonly #ring = new Int32Array(Capacity.Ring);
  #waiting = 0;
  #peer: PairController | null = null;
  /** `#netif` and `#interrupt` are set only while the controller is enabled. */
  #netif: IONetworkInterface | null = null;
  #interrupt: IOInterruptEventSource | null = null;
  readonly #receiver: FrameSink = {
    frame: (packet) => this.#netif?.inputPacket(packet, 0, kInputOptionQueuePacket),
    drop: (reason) => this.#netif?.countDrop(reason),
  };

  /** To make a pair, construct the first controller without `peer`, and then pass it as the `peer` of the second. */
  constructor(options: PairEndOptions, peer: PairController | null = null) {
    super(options);
    this.#options = options;
    this.#peer = peer;
    if (peer !== null) peer.#peer = this;
  }

  override getModelString(): string {
    return 'In-memory pair';
  }

  override getFeatureSet(): number {
    return this.#options.offload ? Offload.All : 0;
  }

  override outputPacket(packet: mbuf_t): number {
    const peer = this.#peer;
    if (peer === null || peer.#interrupt === null) {
      mbuf_freem(packet);
      this.#netif?.countDrop('linkDown');
      return kIOOQReturnDropped;
    }
    if (peer.#waiting === Capacity.Ring) return kIOOQReturnStall;
    if (peer.#waiting === 0) peer.#interrupt.interruptOccurred();
    peer.#ring[peer.#waiting++] = packet;
    return kIOOQReturnSuccess;
  }

  protected override allocateOutputQueue(): IOOutputQueue | null {
    return IOBasicOutputQueue.withTarget(this, Capacity.Queue);
  }

  protected override enable(netif: IONetworkInterface): IOReturn {
    const interrupt = IOInterruptEventSource.interruptEventSource(this, () => this.#receive());
    if (interrupt === null) return kIOReturnNoResources;
    this.getWorkLoop()?.addEventSource(interrupt);
    this.#interrupt = interrupt;
    this.#netif = netif;
    this.getOutputQueue()?.start();
    this.#reportLink();
    return kIOReturnSuccess;
  }

  protected override disable(netif: IONetworkInterface): IOReturn {
    if (this.#interrupt !== null) this.getWorkLoop()?.removeEventSource(this.#interrupt);
    this.#interrupt?.release();
    this.#interrupt = null;
    this.#netif = null;
    netif.countDrop('disabled', this.#waiting);
    while (this.#waiting > 0) mbuf_freem(this.#ring[--this.#waiting] as mbuf_t);
    this.#reportLink();
    return kIOReturnSuccess;
  }

  override free(): void {
    if (this.#peer !== null) this.#peer.#peer = null;
    this.#peer = null;
    super.free();
  }

  /**
   * Passes the peer's packets to the interface. Without offloads, it segments them and completes their checksums first.
   */
  #receive(): void {
    const netif = this.#netif;
    if (netif === null) return;
    const { offload, type } = this.#options;
    const count = this.#waiting;
    this.#waiting = 0;
    for (let i = 0; i < count; i++) {
      const packet = this.#ring[i] as mbuf_t;
      if (offload) netif.inputPacket(packet, 0, kInputOptionQueuePacket);
      else toWireFrames(packet, type, this.#receiver);
    }
    netif.flushInputQueue();
    if (count === Capacity.Ring) this.#peer?.getOutputQueue()?.service();
  }

  /** Updates the link status of both controllers. The link is up while both are enabled. */
  #reportLink(): void {
    for (const end of [this, this.#peer]) {
      if (end === null || end.getRetainCount() === 0) continue;
      const up = end.#interrupt !== null && end.#peer !== null && end.#peer.#interrupt !== null;
      end.setLinkStatus(kIONetworkLinkValid | (up ? kIONetworkLinkActive : 0));
      end.getOutputQueue()?.service();
    }
  }
}
