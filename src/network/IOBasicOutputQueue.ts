import { Output } from '../datalink/Traffic.js';
import { initialized, type OSObject } from '../libkern/OSObject.js';
import { Field, type mbuf_t } from '../mbuf/layout.js';
import { mbuf_freem, mbuf_freem_list } from '../mbuf/mbuf.js';
import { headerOf, headers } from '../mbuf/pool.js';
import { kIOOQStateRunning, kIOOQStateStalled, kIOOQStateStopped } from './constants.js';
import { type IOOQState, IOOutputQueue } from './IOOutputQueue.js';
import { STAT_WORDS } from './internals.js';
import { QueueStat } from './statistics.js';

/** The bits of a queue's state. While it is exactly `Running`, the queue is empty. */
const enum State {
  Running = 1,
  Stalled = 2,
  /** Packets are being sent, or will be by the service thread. */
  Active = 4,
  /** While active: more packets have come. */
  Backlog = 8,
  /** While active: `service` or `start` was called, which cancels the next stall. */
  Serviced = 16,
  Sending = Running | Active,
}

/** Retries of one packet in a row, after which other work gets a turn. */
const MOST_RETRIES = 16;

/** An output queue that sends on its caller's stack. While it runs and is empty, a packet passes straight through. */
export class IOBasicOutputQueue extends IOOutputQueue {
  readonly #stats = this[STAT_WORDS];
  #state = 0;

  /** A stopped queue, which the caller releases. With capacity 0 it drops everything. */
  static withTarget(target: OSObject, capacity = 0): IOBasicOutputQueue | null {
    const queue = new IOBasicOutputQueue();
    return initialized(queue, queue.init(target, capacity));
  }

  protected override free(): void {
    this.#state = 0;
    super.free();
  }

  override enqueue(packets: mbuf_t): number {
    const single = headers[headerOf(packets) + Field.NextPacket] === 0;
    if (this.#state !== State.Running || !single || this.#stats[QueueStat.Capacity] === 0) return this.#store(packets);
    this.#state = State.Sending;
    this.#send(packets);
    if (this.#state === State.Sending) this.#state = State.Running;
    else this.#drain();
    return 0;
  }

  override start(): boolean {
    if (!this.hasOutputHandler()) return false;
    this.#state = (this.#state | State.Running) & ~State.Stalled;
    if (this.#state & State.Active) this.#state |= State.Serviced;
    else this.#drain();
    return true;
  }

  override stop(): void {
    this.#state &= this.cancelServiceThread() ? 0 : ~State.Running;
  }

  override service(sync = true): boolean {
    const before = this.#state;
    this.#state = (before & ~State.Stalled) | (before & State.Active ? State.Serviced : 0);
    if (before !== (State.Running | State.Stalled) || this.getSize() === 0) return false;
    if (sync) this.#drain();
    else this.#drainLater();
    return true;
  }

  override getState(): IOOQState {
    if (!(this.#state & State.Running)) return kIOOQStateStopped;
    return this.#state & State.Stalled ? kIOOQStateStalled : kIOOQStateRunning;
  }

  protected override serviceThread(): void {
    this.#drain();
  }

  #store(packets: mbuf_t): number {
    const dropped = this.getPacketQueue()?.enqueueWithDrop(packets) ?? mbuf_freem_list(packets);
    this.countOverflow(dropped);
    this.sizeChanged();
    if (this.#state === State.Running) this.#drain();
    else if (this.#state & State.Active) this.#state |= State.Backlog;
    return dropped;
  }

  /** Returns false if the packet is back in the queue. */
  #send(packet: mbuf_t): boolean {
    let code: number;
    try {
      code = this.output(packet);
    } catch (error) {
      this.#drainLater();
      throw error;
    }
    return code === Output.Success || this.#settle(packet, code);
  }

  #settle(packet: mbuf_t, code: number): boolean {
    if (code & Output.Stall) this.#state ^= this.#state & State.Serviced ? State.Serviced : State.Stalled;
    if ((code & Output.StatusMask) !== Output.Retry) return true;
    this.#state |= State.Backlog;
    const packets = this.getPacketQueue();
    if (packets === null) mbuf_freem(packet);
    else packets.prepend(packet);
    return false;
  }

  #drain(): void {
    this.#state |= State.Active;
    for (let retries = 0; (this.#state & (State.Running | State.Stalled)) === State.Running; ) {
      const packet = this.getPacketQueue()?.dequeue() ?? null;
      if (packet === null) break;
      retries = this.#send(packet) ? 0 : retries + 1;
      if (retries === MOST_RETRIES && !(this.#state & State.Stalled)) {
        this.#drainLater();
        this.sizeChanged();
        return;
      }
    }
    this.#state &= State.Running | State.Stalled;
    this.sizeChanged();
  }

  #drainLater(): void {
    this.#state |= State.Active;
    this.scheduleServiceThread();
  }
}
