import { Output } from '../datalink/Traffic.js';
import { initialized, type OSObject } from '../libkern/OSObject.js';
import { Field, type mbuf_t } from '../mbuf/layout.js';
import { mbuf_freem, mbuf_freem_list } from '../mbuf/mbuf.js';
import { headerOf, headers } from '../mbuf/pool.js';
import { kIOOQStateRunning, kIOOQStateStalled, kIOOQStateStopped } from './constants.js';
import { type IOOQState, IOOutputQueue } from './IOOutputQueue.js';
import { STAT_WORDS } from './internals.js';
import { QueueStat } from './statistics.js';

/** The bits of a queue's state. Whenever the state is exactly `Running`, the queue is empty. */
const enum State {
  Running = 1,
  Stalled = 2,
  /** Packets are being sent, or a call of `serviceThread` is scheduled to send them. */
  Active = 4,
  /** More packets were queued while the queue was active. */
  Backlog = 8,
  /** `service` or `start` was called while the queue was active. This cancels the next stall. */
  Serviced = 16,
  Sending = Running | Active,
}

/**
 * The number of consecutive retries after which the queue lets other work run. A retry without a stall is otherwise
 * immediate. Apple's shipped code retries forever.
 */
const MOST_RETRIES = 16;

/**
 * The output queue that most drivers use. It calls the driver's `outputPacket` synchronously, and while it is running
 * and empty a packet passes straight through. When the driver returns `kIOOQReturnStall`, the queue holds packets until
 * the driver calls `service`.
 *
 * Packets that are enqueued while the queue is sending count against the same capacity. Apple's shipped code keeps them
 * in a second list with a capacity of its own.
 */
export class IOBasicOutputQueue extends IOOutputQueue {
  readonly #stats = this[STAT_WORDS];
  #state = 0;

  /**
   * Creates a stopped queue that sends to `target` and holds up to `capacity` packets. Always give a capacity: with the
   * default of 0, the queue drops every packet. The caller releases the queue, unless it returns the queue from
   * `allocateOutputQueue`.
   */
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

  /** Offers one packet to the target. Returns false if the target asked for a retry, which requeues the packet. */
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
