import type { Duplex } from 'node:stream';
import type { Clock } from '../../base/clock.js';
import { codeOf } from '../../base/errors.js';
import { type IOReturn, kIOReturnSuccess } from '../../iokit/IOReturn.js';
import type { IOService } from '../../iokit/IOService.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem } from '../../mbuf/mbuf.js';
import {
  kIONetworkLinkActive,
  kIONetworkLinkValid,
  kIOOQReturnDropped,
  kIOOQReturnStall,
  kIOOQReturnSuccess,
} from '../../network/constants.js';
import { IOBasicOutputQueue } from '../../network/IOBasicOutputQueue.js';
import type { IONetworkInterface } from '../../network/IONetworkInterface.js';
import type { IOOutputQueue } from '../../network/IOOutputQueue.js';
import { type VirtualCardOptions, VirtualController } from '../VirtualController.js';
import { StreamPeer } from './StreamPeer.js';

type Settings = VirtualCardOptions & { clock: Clock; stallTimeout: number };

/**
 * The output queue's capacity in frames. None exceeds the MTU, because the interface segments packets before queueing.
 */
const QUEUE_CAPACITY = 1024;

/** The driver of a stream card. Its link is up while it has a peer that has not stalled. */
export class StreamController extends VirtualController {
  readonly #settings: Settings;
  #netif: IONetworkInterface | null = null;
  #peer: StreamPeer | null = null;
  #paused = false;

  constructor(settings: Settings) {
    super(settings);
    this.#settings = settings;
  }

  override getModelString(): string {
    return 'Stream';
  }

  /** Takes ownership of a stream, and disconnects the previous one. */
  connect(stream: Duplex): void {
    // This is a loop because a listener that is told of one peer's leaving may connect another peer, or close the card.
    while (this.#peer !== null) this.#peer.leave(null);
    const netif = this.#netif;
    if (netif === null) {
      stream.destroy();
      return;
    }
    const { clock, stallTimeout, logger } = this.#settings;
    const left = (error: Error | null) => {
      this.#peer = null;
      if (error === null) logger?.info({ name: netif.name }, 'The peer has left');
      else logger?.warn({ name: netif.name, code: codeOf(error) }, error.message);
      this.#followPeer();
    };
    this.#peer = new StreamPeer(stream, { netif, clock, stallTimeout, changed: () => this.#followPeer(), left });
    this.#peer.setPaused(this.#paused);
    this.#followPeer();
  }

  setPaused(paused: boolean): void {
    this.#paused = paused;
    this.#peer?.setPaused(paused);
  }

  override outputPacket(packet: mbuf_t): number {
    const peer = this.#peer;
    if (peer !== null && !peer.stalled) return peer.send(packet) ? kIOOQReturnSuccess : kIOOQReturnStall;
    mbuf_freem(packet);
    this.#netif?.countDrop(peer === null ? 'linkDown' : 'peerStalled');
    return kIOOQReturnDropped;
  }

  override stop(provider: IOService): void {
    this.#netif = null;
    this.#peer?.leave(null);
    super.stop(provider);
  }

  protected override allocateOutputQueue(): IOOutputQueue | null {
    return IOBasicOutputQueue.withTarget(this, QUEUE_CAPACITY);
  }

  protected override enable(netif: IONetworkInterface): IOReturn {
    this.#netif = netif;
    this.getOutputQueue()?.start();
    this.#followPeer();
    return kIOReturnSuccess;
  }

  /** The peer stays connected while the controller is disabled, and the interface drops the frames that it sends. */
  protected override disable(): IOReturn {
    return kIOReturnSuccess;
  }

  /**
   * Updates the link status. The output queue is serviced first, so that frames for one peer are never sent to the
   * next.
   */
  #followPeer(): void {
    if (this.#netif !== null) this.getOutputQueue()?.service();
    const status = kIONetworkLinkValid | (this.#peer?.stalled === false ? kIONetworkLinkActive : 0);
    if (this.#netif !== null && status !== this.getLinkStatus()) this.setLinkStatus(status);
  }
}
