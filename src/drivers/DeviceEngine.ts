import { runWork } from '../iokit/dispatch.js';
import type { IOEventSource } from '../iokit/IOEventSource.js';
import { IOInterruptEventSource } from '../iokit/IOInterruptEventSource.js';
import { IOTimerEventSource } from '../iokit/IOTimerEventSource.js';
import type { IOWorkLoop } from '../iokit/IOWorkLoop.js';
import type { OSObject } from '../libkern/OSObject.js';
import { Poll } from '../linux/addon.js';
import { check, Errno, systemError } from '../linux/errors.js';
import type { TunDevice } from '../linux/TunDevice.js';
import type { mbuf_t } from '../mbuf/layout.js';
import { mbuf_memory } from '../mbuf/mbuf.js';
import { pinPool } from '../mbuf/pool.js';
import { kIOOQReturnDropped, kIOOQReturnStall, kIOOQReturnSuccess } from '../network/constants.js';
import type { IONetworkInterface } from '../network/IONetworkInterface.js';
import type { IOOutputQueue } from '../network/IOOutputQueue.js';
import { Receiver } from './Receiver.js';
import { Transmitter } from './Transmitter.js';

export interface EngineParts {
  owner: OSObject;
  workLoop: IOWorkLoop;
  device: TunDevice;
  netif: IONetworkInterface;
  queue: IOOutputQueue;
  busyPoll: boolean;
  failed(error: Error): void;
}

const BUSY_POLL_MICROSECONDS = 200;
/** How soon reading is tried again after the pool was empty. */
const REFILL_MILLISECONDS = 2;

/**
 * What a real card does by DMA and interrupts: moves frames between the pool and an enabled device.
 *
 * One wake-up reads a batch and passes it up. Whatever is sent in answer collects in the transmitters, and each is
 * written once, when the batch is done.
 */
export class DeviceEngine {
  readonly #parts: EngineParts;
  readonly #receiver: Receiver;
  readonly #transmitter: Transmitter;
  readonly #doorbell: IOInterruptEventSource;
  readonly #refill: IOTimerEventSource;
  readonly #unpin: () => void;
  /** The `Poll` events that we wait for, and those that have just come. */
  #watching = 0;
  #events = 0;
  #stopped = false;

  constructor(parts: EngineParts) {
    const { owner, device, workLoop } = parts;
    this.#parts = parts;
    this.#receiver = new Receiver(device);
    this.#transmitter = new Transmitter(device);
    const handle = () => this.#handleInterrupt();
    const onReady = (events: number) => {
      this.#events = events;
      runWork(handle);
    };
    const spin = parts.busyPoll ? BUSY_POLL_MICROSECONDS : 0;
    const [reads, writes] = [this.#receiver.table.words, this.#transmitter.table.words];
    check(device.native.start(mbuf_memory(), reads, writes, onReady, spin), `watch ${device.name}`);
    this.#unpin = pinPool();
    this.#doorbell = IOInterruptEventSource.interruptEventSource(owner, () => this.#flush());
    this.#refill = IOTimerEventSource.timerEventSource(owner, () => this.#watch(Poll.Readable, true));
    for (const source of this.#sources()) workLoop.addEventSource(source);
    this.#watch(Poll.Readable, true);
  }

  /** Takes a packet for the next write, and returns a `kIOOQReturn…` code. */
  transmit(packet: mbuf_t): number {
    const transmitter = this.#transmitter;
    if (transmitter.full) {
      if (!(this.#watching & Poll.Writable)) this.#write();
      if (transmitter.full) return kIOOQReturnStall;
    }
    if (transmitter.table.frames === 0) this.#doorbell.interruptOccurred();
    if (transmitter.add(packet)) return kIOOQReturnSuccess;
    this.#parts.netif.countDrop('noBuffers');
    return kIOOQReturnDropped;
  }

  /** Writes what has been collected, and lets a stalled queue go on if that made room. */
  #flush(): void {
    this.#write();
    if (!this.#transmitter.full) this.#parts.queue.service();
  }

  #write(): void {
    this.#transmitter.write(this.#parts.netif);
    this.#watch(Poll.Writable, this.#transmitter.table.frames > 0);
  }

  /** A device that is down never polls as writable, so frames that wait for that must be failed now. */
  linkWentDown(): void {
    this.#doorbell.interruptOccurred();
  }

  #handleInterrupt(): void {
    const { workLoop, device, failed } = this.#parts;
    const events = this.#events;
    workLoop.closeGate();
    try {
      if (events < 0) failed(device.goneError());
      if (!this.#stopped && events & Poll.Writable) this.#flush();
      if (!this.#stopped && events & Poll.Readable) this.#receive();
    } finally {
      workLoop.openGate();
    }
  }

  #receive(): void {
    const { netif, device, failed } = this.#parts;
    if (!this.#receiver.post()) {
      // The frames wait in the kernel's queue, which is bounded and counts its own drops.
      this.#watch(Poll.Readable, false);
      this.#refill.setTimeoutMS(REFILL_MILLISECONDS);
      return;
    }
    const error = this.#receiver.read(netif);
    netif.flushInputQueue();
    if (error === -Errno.Invalid) netif.countDrop('refusedByKernel');
    else if (error < 0) failed(error === -Errno.Gone ? device.goneError() : systemError(error, `read ${device.name}`));
  }

  #watch(event: Poll, on: boolean): void {
    const events = on ? this.#watching | event : this.#watching & ~event;
    if (events === this.#watching) return;
    this.#watching = events;
    this.#parts.device.native.watch(events);
  }

  #sources(): IOEventSource[] {
    return [this.#doorbell, this.#refill];
  }

  /** Writes what was already accepted, and lets go of everything. Safe in the middle of a batch. */
  stop(): void {
    const { netif, workLoop, device } = this.#parts;
    this.#stopped = true;
    this.#transmitter.write(netif);
    this.#transmitter.discard(netif);
    device.native.watch(0);
    for (const source of this.#sources()) {
      workLoop.removeEventSource(source);
      source.release();
    }
    this.#unpin();
  }
}
