import { throwLater } from '../../base/callbacks.js';
import { runWork } from '../../base/dispatch.js';
import { IOTimerEventSource } from '../../iokit/IOTimerEventSource.js';
import type { IOWorkLoop } from '../../iokit/IOWorkLoop.js';
import type { OSObject } from '../../libkern/OSObject.js';
import { Poll, type Watchable } from '../../linux/addon.js';
import { check, Errno } from '../../linux/errno.js';
import type { FrameTable } from '../../linux/FrameTable.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { kIOOQReturnDropped, kIOOQReturnStall, kIOOQReturnSuccess } from '../../network/constants.js';
import type { IONetworkInterface } from '../../network/IONetworkInterface.js';
import type { IOOutputQueue } from '../../network/IOOutputQueue.js';
import type { Pump, PumpEngine } from './Pump.js';
import type { Receiver } from './Receiver.js';
import type { Transmitter } from './Transmitter.js';

export interface EngineParts {
  owner: OSObject;
  workLoop: IOWorkLoop;
  pump: Pump;
  descriptor: Watchable;
  receiver: Receiver;
  transmitter: Transmitter;
  netif: IONetworkInterface;
  queue: IOOutputQueue;
  busyPoll: boolean;
  /** Pass false to delay reading until `startReading` is called, as when another engine may read the same socket. */
  reads?: boolean;
  /** Called when a read has failed with this negative errno, which means that the device is unusable. */
  failed(errno: number): void;
}

const BUSY_POLL_MICROSECONDS = 200;
/** The delay before reading is retried after the pool was found empty. */
const REFILL_MILLISECONDS = 2;

/**
 * Connects one enabled device or socket to the pump. It polls the file descriptor, and adds the device's reads and
 * writes to the pump's rounds. It plays the part that DMA and interrupts play in a real card.
 */
export class DeviceEngine implements PumpEngine {
  enlisted = false;
  next: PumpEngine | null = null;
  nextInRound: PumpEngine | null = null;
  readonly receiver: Receiver;

  readonly #transmitter: Transmitter;
  readonly #pump: Pump;
  readonly #parts: EngineParts;
  readonly #refill: IOTimerEventSource;
  /** The `Poll` events that the event loop is watching for. */
  #watching = 0;
  /** How many more rounds may try a read that finds nothing, before the engine waits for the event loop instead. */
  #emptyReadsLeft = 0;
  #stalled = false;
  #stopped = false;

  constructor(parts: EngineParts) {
    const { owner, descriptor, netif, workLoop, pump } = parts;
    this.#parts = parts;
    this.#pump = pump;
    this.receiver = parts.receiver;
    this.#transmitter = parts.transmitter;
    const request = () => pump.request(this);
    const onReady = (events: number) => {
      if (events < 0) this.receiver.error = -Errno.Gone;
      else if (events & Poll.Writable) this.#transmitter.blocked = false;
      pump.woken();
      runWork(request);
    };
    check(descriptor.start(onReady, parts.busyPoll ? BUSY_POLL_MICROSECONDS : 0), `watch ${netif.name}`);
    this.#refill = IOTimerEventSource.timerEventSource(owner, () => this.#watch(Poll.Readable, true));
    workLoop.addEventSource(this.#refill);
    if (parts.reads ?? true) this.startReading();
  }

  startReading(): void {
    this.#watch(Poll.Readable, true);
  }

  /** Queues a packet for the next round, and returns a `kIOOQReturn…` code. On a stall, the caller keeps the packet. */
  transmit(packet: mbuf_t): number {
    const transmitter = this.#transmitter;
    if (transmitter.full) {
      this.#pump.flush(this);
      this.#stalled = transmitter.full;
      if (this.#stalled) return kIOOQReturnStall;
    }
    if (transmitter.size === 0) this.#pump.request(this);
    return transmitter.add(packet) ? kIOOQReturnSuccess : kIOOQReturnDropped;
  }

  /** Retries the blocked writes, so that they fail and are counted. A device that is down never polls as writable. */
  linkWentDown(): void {
    this.#transmitter.blocked = false;
    if (this.#transmitter.size > 0) this.#pump.request(this);
  }

  postWrites(table: FrameTable): void {
    if (!this.#transmitter.blocked) this.#transmitter.post(table);
  }

  postReads(table: FrameTable): void {
    if (!(this.#watching & Poll.Readable) || this.receiver.post(table)) return;
    // The pool is empty, so reading pauses until the timer fires. Frames wait in the kernel's queue meanwhile, and the
    // driver counts any that the kernel drops.
    this.#watch(Poll.Readable, false);
    this.#refill.setTimeoutMS(REFILL_MILLISECONDS);
  }

  complete(table: FrameTable): void {
    const transmitter = this.#transmitter;
    transmitter.complete(table);
    this.receiver.complete(table);
    this.#watch(Poll.Writable, transmitter.blocked);
    if (transmitter.size > 0 && !transmitter.blocked) this.#pump.request(this);
  }

  /** Passes the received batch to the interface's clients. Any client may close the card during this call. */
  deliver(): void {
    const { receiver } = this;
    const { count, filled, error } = receiver;
    receiver.count = receiver.largeBytes = 0;
    receiver.filled = false;
    if (this.#stopped) return;
    // With io_uring or AIO, an extra read adds little to a batch, and a second try often finds a local process's reply.
    if (count > 0) this.#emptyReadsLeft = this.#pump.kind !== 'syscall' ? 2 : Number(filled && count > 1);
    if (this.#emptyReadsLeft > 0) {
      this.#emptyReadsLeft--;
      this.#pump.request(this);
    }
    if (count === 0 && error === 0 && !this.#stalled) return;
    const { workLoop, netif, queue, failed } = this.#parts;
    workLoop.closeGate();
    try {
      netif.flushInputQueue();
      if (this.#stalled && !this.#transmitter.full) {
        this.#stalled = false;
        queue.service();
      }
      if (error < 0) failed(error);
    } catch (thrown) {
      // Throwing here would keep the round's other engines from delivering their frames.
      throwLater(thrown);
    } finally {
      workLoop.openGate();
    }
  }

  #watch(event: number, on: boolean): void {
    const events = on ? this.#watching | event : this.#watching & ~event;
    if (events === this.#watching) return;
    this.#watching = events;
    this.#parts.descriptor.watch(events);
  }

  /** Writes the frames that were already accepted, and releases all resources. It is safe to call during a round. */
  stop(): void {
    const transmitter = this.#transmitter;
    this.#stopped = true;
    do this.#pump.flush(this);
    while (transmitter.size > 0 && !transmitter.blocked);
    transmitter.discard();
    this.#watch(Poll.Readable | Poll.Writable, false);
    this.#parts.workLoop.removeEventSource(this.#refill);
    this.#refill.release();
  }
}
