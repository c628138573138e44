import { Work } from '../base/dispatch.js';
import { QueueSenders, SENDERS } from '../datalink/route.js';
import { Output } from '../datalink/Traffic.js';
import { type IOReturn, kIOReturnBadArgument, kIOReturnSuccess, kIOReturnUnsupported } from '../iokit/IOReturn.js';
import { OSDictionary } from '../libkern/OSDictionary.js';
import { OSObject } from '../libkern/OSObject.js';
import type { mbuf_t } from '../mbuf/layout.js';
import { mbuf_freem } from '../mbuf/mbuf.js';
import {
  kIONetworkDataBasicAccessTypes,
  kIOOQStateStopped,
  kIOOutputQueueStatsKey,
  kRequestFlushOutputQueue,
  kRequestGetOutputQueueCapacity,
  kRequestGetOutputQueueSize,
  kRequestPublishParameters,
  kRequestSetOutputQueueCapacity,
} from './constants.js';
import { warnOfMistake } from './driver-mistakes.js';
import { IONetworkData } from './IONetworkData.js';
import { answer, type IOOutputHandler, isOutputHandler } from './IOOutputHandler.js';
import { IOPacketQueue } from './IOPacketQueue.js';
import { STAT_WORDS } from './internals.js';
import { QueueStat, StatWords } from './statistics.js';

/** A `kIOOQState…` value. */
export type IOOQState = number;

/**
 * The abstract base class of output queues, which hold outgoing packets while a driver is busy. Drivers normally use
 * {@link IOBasicOutputQueue}. A subclass implements `enqueue`, `start`, `stop` and `service`, with the help of
 * `output`, `hasOutputHandler`, `getPacketQueue`, `countOverflow` and `sizeChanged`.
 */
export abstract class IOOutputQueue extends OSObject {
  readonly #stats = new Uint32Array(StatWords.OutputQueue);
  readonly #senders = new QueueSenders();
  /** @internal The queue's counters, in the layout of IOOutputQueueStats. */
  protected readonly [STAT_WORDS] = this.#stats;
  /** @internal */
  readonly [SENDERS] = this.#senders;

  #handler: IOOutputHandler | null = null;
  #packets: IOPacketQueue | null = null;
  #statsData: IONetworkData | null = null;
  #scheduled = false;
  readonly #callout = new Work(() => {
    if (this.cancelServiceThread()) IOOutputQueue.runServiceThread(this);
  });

  protected static runServiceThread(queue: IOOutputQueue): void {
    queue.serviceThread();
  }

  /**
   * Initializes the queue to hold `capacity` packets. The target is not retained. A target without a `getOutputHandler`
   * method must call `registerOutputHandler` next.
   */
  override init(target: OSObject | null = null, capacity = 0): boolean {
    if (target === null || this.#packets !== null || !super.init()) return false;
    this.#packets = this.createPacketQueue(capacity);
    if (this.#packets === null) return false;
    this.#stats[QueueStat.Capacity] = capacity;
    const refresh = (): IOReturn => {
      this.#stats[QueueStat.Size] = this.getSize();
      return kIOReturnSuccess;
    };
    const bytes = new Uint8Array(this.#stats.buffer);
    const access = kIONetworkDataBasicAccessTypes;
    this.#statsData = IONetworkData.withExternalBuffer(kIOOutputQueueStatsKey, bytes, access, this, refresh);
    const { getOutputHandler } = target as Partial<Pick<IOOutputQueue, 'getOutputHandler'>>;
    return getOutputHandler === undefined || this.registerOutputHandler(getOutputHandler.call(target));
  }

  protected override free(): void {
    this.cancelServiceThread();
    this.#statsData?.setNotificationTarget(null, null);
    this.#statsData?.release();
    this.#packets?.release();
    this.#statsData = null;
    this.#packets = null;
    this.#handler = null;
    super.free();
  }

  /**
   * Takes ownership of a packet or a list of packets. Returns the number of packets that were dropped because the queue
   * was full. Apple's shipped code always returns 0.
   */
  abstract enqueue(packets: mbuf_t): number;

  /** Starts the queue, so that it passes packets to its target. Returns false if the queue has no output handler. */
  abstract start(): boolean;

  /** Stops the queue. A stopped queue keeps its packets and accepts more, but sends none. */
  abstract stop(): void;

  /**
   * Resumes a stalled queue. The driver calls this method when it can accept packets again. The queue calls
   * `outputPacket` before returning, or later if `sync` is false. Returns whether a stalled queue had packets waiting.
   * It is safe to call this method when the queue is not stalled.
   */
  abstract service(sync?: boolean): boolean;

  getState(): IOOQState {
    return kIOOQStateStopped;
  }

  /** Frees the queued packets, counts them as dropped, and returns how many there were. */
  flush(): number {
    const count = this.#packets?.flush() ?? 0;
    this.#stats[QueueStat.DropCount] += count;
    this.#senders.traffic.drop('queueFlushed', count);
    this.sizeChanged();
    return count;
  }

  getSize(): number {
    return this.#packets?.getSize() ?? 0;
  }

  getCapacity(): number {
    return this.#packets?.getCapacity() ?? 0;
  }

  setCapacity(capacity: number): boolean {
    if (!this.#packets?.setCapacity(capacity)) return false;
    this.#stats[QueueStat.Capacity] = capacity;
    this.sizeChanged();
    return true;
  }

  getPeakSize(reset = false): number {
    return this.#counter(QueueStat.PeakSize, reset);
  }

  /**
   * Returns the number of packets that overflowed the queue, were flushed, or got a dropped or unknown status from the
   * target. Apple's shipped code counts the last kind as output.
   */
  getDropCount(reset = false): number {
    return this.#counter(QueueStat.DropCount, reset);
  }

  getOutputCount(reset = false): number {
    return this.#counter(QueueStat.OutputCount, reset);
  }

  getRetryCount(reset = false): number {
    return this.#counter(QueueStat.RetryCount, reset);
  }

  getStallCount(reset = false): number {
    return this.#counter(QueueStat.StallCount, reset);
  }

  /** Returns the handler that passes packets and requests to this queue. */
  getOutputHandler(): IOOutputHandler {
    return { target: this, output: this.enqueue, request: this.requestHandler };
  }

  /** Sets the handler to which this queue passes packets and requests. */
  registerOutputHandler(handler: IOOutputHandler | null): boolean {
    if (!isOutputHandler(handler)) return false;
    this.#handler = { target: handler.target, output: handler.output, request: handler.request };
    return true;
  }

  /**
   * Passes a request to the target. If the target does not handle a request about the queue's capacity, size or
   * flushing, the queue handles it.
   */
  requestHandler(sender: OSObject, request: number, ...args: unknown[]): IOReturn {
    const status = this.#handler?.request?.call(this.#handler.target, sender, request, ...args) ?? kIOReturnUnsupported;
    const [argument] = args;
    if (request === kRequestPublishParameters) {
      if (!(argument instanceof OSDictionary)) return kIOReturnBadArgument;
      this.publishParameters(argument);
      return kIOReturnSuccess;
    }
    if (status === kIOReturnSuccess) return status;
    switch (request) {
      case kRequestSetOutputQueueCapacity:
        return typeof argument === 'number' && this.setCapacity(argument) ? kIOReturnSuccess : kIOReturnBadArgument;
      case kRequestGetOutputQueueCapacity:
        return answer(argument, { result: kIOReturnSuccess, value: this.getCapacity() });
      case kRequestGetOutputQueueSize:
        return answer(argument, { result: kIOReturnSuccess, value: this.getSize() });
      case kRequestFlushOutputQueue:
        return answer(argument, { result: kIOReturnSuccess, value: this.flush() });
      default:
        return status;
    }
  }

  /** Passes one packet to the target, updates the counters, and returns the target's `kIOOQReturn…` code. */
  protected output(packet: mbuf_t): number {
    const handler = this.#handler;
    if (handler === null) mbuf_freem(packet);
    const code = handler === null ? Output.Dropped : this.#senders.traffic.transmit(handler, packet);
    const status = code & Output.StatusMask;
    if (status === Output.Success) this.#stats[QueueStat.OutputCount]++;
    else this.#stats[status === Output.Retry ? QueueStat.RetryCount : QueueStat.DropCount]++;
    if (code & Output.Stall) this.#stats[QueueStat.StallCount]++;
    return code;
  }

  /** Whether the queue has an output handler to send to. */
  protected hasOutputHandler(): boolean {
    return this.#handler !== null;
  }

  /** Adds the queue's statistics to `parameters`. */
  protected publishParameters(parameters: OSDictionary): void {
    parameters.setObject(kIOOutputQueueStatsKey, this.#statsData);
  }

  /** Creates the IOPacketQueue that stores the packets. The output queue releases it. */
  protected createPacketQueue(capacity: number): IOPacketQueue | null {
    return IOPacketQueue.withCapacity(capacity);
  }

  /** Returns the IOPacketQueue that stores the packets. A subclass calls `sizeChanged` after changing its contents. */
  protected getPacketQueue(): IOPacketQueue | null {
    return this.#packets;
  }

  /**
   * Adds `count` packets to the drop count. A subclass's `enqueue` calls this method for the packets that it freed
   * because the queue was full. It emits a warning if a queue that has never sent is stopped or has a capacity of 0.
   */
  protected countOverflow(count: number): void {
    this.#stats[QueueStat.DropCount] += count;
    if (count === 0 || this.#stats[QueueStat.OutputCount] > 0) return;
    const subject = `The output queue of ${this.#handler?.target.getMetaClass().getClassName()} drops every frame`;
    if (this.getCapacity() === 0) {
      warnOfMistake(`${subject}, since its capacity is 0. Give it one, as in IOBasicOutputQueue.withTarget(this, 256)`);
    } else if (this.getState() === kIOOQStateStopped) {
      warnOfMistake(`${subject}, since it was never started. Call getOutputQueue().start() in enable`);
    }
  }

  /**
   * Updates the peak size, and notifies waiting senders once the queue is at most half full. Apple's shipped code never
   * writes the peak size.
   */
  protected sizeChanged(): void {
    const size = this.getSize();
    if (size > this.#stats[QueueStat.PeakSize]) this.#stats[QueueStat.PeakSize] = size;
    this.#senders.setSize(size, this.#stats[QueueStat.Capacity]);
  }

  /** Schedules one asynchronous call of `serviceThread`. Returns false if the queue is uninitialized or freed. */
  protected scheduleServiceThread(): boolean {
    if (this.#packets === null) return false;
    this.#scheduled = true;
    this.#callout.raise();
    return true;
  }

  /** Cancels the scheduled call of `serviceThread`, and returns whether there was one. */
  protected cancelServiceThread(): boolean {
    const wasScheduled = this.#scheduled;
    this.#scheduled = false;
    return wasScheduled;
  }

  /** Does the work that `scheduleServiceThread` deferred. A subclass that schedules work overrides this method. */
  protected serviceThread(): void {}

  #counter(word: QueueStat, reset: boolean): number {
    const value = this.#stats[word];
    if (reset) this.#stats[word] = 0;
    return value;
  }
}
