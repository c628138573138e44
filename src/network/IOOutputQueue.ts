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

/** Holds packets between an interface and its driver while the driver cannot take them. Subclasses move them. */
export abstract class IOOutputQueue extends OSObject {
  readonly #stats = new Uint32Array(StatWords.OutputQueue);
  readonly #senders = new QueueSenders();
  /** @internal The IOOutputQueueStats. */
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

  /** A target that is not a controller must call `registerOutputHandler` next. The target is not retained. */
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

  /** Takes a packet, or a list of them. Returns the number freed for want of room. */
  abstract enqueue(packets: mbuf_t): number;

  /** Lets the queue call its target. */
  abstract start(): boolean;

  /** The queue keeps its packets and takes more, but sends none. */
  abstract stop(): void;

  /** Restarts a stalled queue: now, or soon if `sync` is false. Returns whether packets were waiting for that. */
  abstract service(sync?: boolean): boolean;

  getState(): IOOQState {
    return kIOOQStateStopped;
  }

  /** Frees the waiting packets, counts them as dropped and returns their number. */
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

  /** Packets that overflowed, were flushed, or were dropped by the target. */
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

  /** The handler that leads into this queue. */
  getOutputHandler(): IOOutputHandler {
    return { target: this, output: this.enqueue, request: this.requestHandler };
  }

  /** Sets where packets and requests go from this queue. */
  registerOutputHandler(handler: IOOutputHandler | null): boolean {
    if (!isOutputHandler(handler)) return false;
    this.#handler = { target: handler.target, output: handler.output, request: handler.request };
    return true;
  }

  /** Offers a request to the target first, and handles those about the queue that the target leaves. */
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

  /** Gives one packet to the target, counts the outcome and returns the `kIOOQReturn…` code. */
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

  /** Whether there is a target to send to. */
  protected hasOutputHandler(): boolean {
    return this.#handler !== null;
  }

  /** Adds the queue's statistics to `parameters`. */
  protected publishParameters(parameters: OSDictionary): void {
    parameters.setObject(kIOOutputQueueStatsKey, this.#statsData);
  }

  /** Makes the queue's storage, which the queue releases. */
  protected createPacketQueue(capacity: number): IOPacketQueue | null {
    return IOPacketQueue.withCapacity(capacity);
  }

  /** The storage, for a subclass. Call `sizeChanged` after using it. */
  protected getPacketQueue(): IOPacketQueue | null {
    return this.#packets;
  }

  /** For a subclass's `enqueue`: adds the packets that it has freed for want of room to the drop count. */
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

  /** Tracks the peak size, and tells waiting senders when the queue is down to half of its capacity. */
  protected sizeChanged(): void {
    const size = this.getSize();
    if (size > this.#stats[QueueStat.PeakSize]) this.#stats[QueueStat.PeakSize] = size;
    this.#senders.setSize(size, this.#stats[QueueStat.Capacity]);
  }

  /** Has `serviceThread` called soon, once. */
  protected scheduleServiceThread(): boolean {
    if (this.#packets === null) return false;
    this.#scheduled = true;
    this.#callout.raise();
    return true;
  }

  /** Returns whether a call was scheduled. */
  protected cancelServiceThread(): boolean {
    const wasScheduled = this.#scheduled;
    this.#scheduled = false;
    return wasScheduled;
  }

  /** For a subclass that calls `scheduleServiceThread` to override. */
  protected serviceThread(): void {}

  #counter(word: QueueStat, reset: boolean): number {
    const value = this.#stats[word];
    if (reset) this.#stats[word] = 0;
    return value;
  }
}
