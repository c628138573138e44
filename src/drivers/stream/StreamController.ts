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

/** Wire-sized frames, since the interface cuts packets up before it queues them. */
const QUEUE_CAPACITY = 1024;

/** The driver of a card whose wire is a stream of bytes. Its link is up while it has a peer that has not stalled. */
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

  /** Takes over a stream, in place of any that it has. */
  connect(stream: Duplex): void {
    // A listener that hears of one peer's leaving may connect another, or close the card.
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

  /** The peer stays. The interface drops what it sends meanwhile. */
  protected override disable(): IOReturn {
    return kIOReturnSuccess;
  }

  /** The queue goes first, so that what waited for one peer is never sent to the next. */
  #followPeer(): void {
    if (this.#netif !== null) this.getOutputQueue()?.service();
    const status = kIONetworkLinkValid | (this.#peer?.stalled === false ? kIONetworkLinkActive : 0);
    if (this.#netif !== null && status !== this.getLinkStatus()) this.setLinkStatus(status);
  }
}
