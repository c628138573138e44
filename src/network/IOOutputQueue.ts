import { Work } from '../base/dispatch.js';
import { Output, Traffic } from '../datalink/Traffic.js';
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
import { IONetworkData } from './IONetworkData.js';
import { answer, type IOOutputHandler, isOutputHandler } from './IOOutputHandler.js';
import { IOPacketQueue } from './IOPacketQueue.js';

/** A `kIOOQState…` value. */
export type IOOQState = number;

/** @internal The words of IOOutputQueueStats. */
export const enum QueueStat {
  Capacity,
  Size,
  PeakSize,
  DropCount,
  OutputCount,
  RetryCount,
  StallCount,
  Count = 11,
}

/** @internal An interface that sends through a queue. */
export interface QueueSender {
  readonly traffic: Traffic;
  /** The queue is no longer congested. */
  drained(): void;
}

/** Holds packets between an interface and its driver while the driver cannot take them. Subclasses move them. */
export abstract class IOOutputQueue extends OSObject {
  /** @internal */
  protected readonly statWords = new Uint32Array(QueueStat.Count);
  /** @internal Where the fate of each packet is counted: with its sender, if there is only one. */
  senderTraffic = new Traffic();
  /** @internal Whether the queue is more than half full. */
  overHalfFull = false;

  #handler: IOOutputHandler | null = null;
  #packets: IOPacketQueue | null = null;
  #statsData: IONetworkData | null = null;
  #senders: readonly QueueSender[] = [];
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
    this.statWords[QueueStat.Capacity] = capacity;
    const refresh = (): IOReturn => {
      this.statWords[QueueStat.Size] = this.getSize();
      return kIOReturnSuccess;
    };
    const bytes = new Uint8Array(this.statWords.buffer);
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
    this.statWords[QueueStat.DropCount] += count;
    this.senderTraffic.drop('queueFlushed', count);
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
    this.statWords[QueueStat.Capacity] = capacity;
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
    const code = handler === null ? Output.Dropped : this.senderTraffic.transmit(handler, packet);
    const status = code & Output.StatusMask;
    if (status === Output.Success) this.statWords[QueueStat.OutputCount]++;
    else this.statWords[status === Output.Retry ? QueueStat.RetryCount : QueueStat.DropCount]++;
    if (code & Output.Stall) this.statWords[QueueStat.StallCount]++;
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

  /** Tracks the peak size, and tells waiting senders when the queue is down to half of its capacity. */
  protected sizeChanged(): void {
    const size = this.getSize();
    const wasCongested = this.overHalfFull;
    if (size > this.statWords[QueueStat.PeakSize]) this.statWords[QueueStat.PeakSize] = size;
    this.overHalfFull = size * 2 > this.statWords[QueueStat.Capacity];
    if (!wasCongested || this.overHalfFull) return;
    const senders = this.#senders;
    for (let i = 0; i < senders.length; i++) senders[i].drained();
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

  /** @internal */
  setSender(sender: QueueSender, sending: boolean): void {
    this.#senders = [...this.#senders.filter((other) => other !== sender), ...(sending ? [sender] : [])];
    this.senderTraffic = this.#senders.length === 1 ? this.#senders[0].traffic : new Traffic();
  }

  #counter(word: QueueStat, reset: boolean): number {
    const value = this.statWords[word];
    if (reset) this.statWords[word] = 0;
    return value;
  }
}
