/** Where an interface's outgoing packets go: straight to a driver, or into a queue in front of it. */
import type { mbuf_t } from '../mbuf/layout.js';
import { Traffic } from './Traffic.js';

/** A driver's output function. `output` is called with `target` as `this`, and returns an `Output` code. */
export interface OutputHandler {
  readonly target: object;
  readonly output: (packet: mbuf_t) => number;
}

/** The key under which a queue keeps its `QueueSenders`. */
export const SENDERS = Symbol('senders');

export interface OutputQueue {
  readonly [SENDERS]: QueueSenders;
  /** Takes ownership of the packets, and returns the number that it dropped because the queue was full. */
  enqueue(packets: mbuf_t): number;
}

/** What an output queue needs from an interface that sends through it. */
export interface QueueSender {
  readonly traffic: Traffic;
  /** Called when the queue is no longer more than half full. */
  drained(): void;
}

/** Tracks the interfaces that send through one output queue, and tells them when its congestion ends. */
export class QueueSenders {
  /** The number of packets in the queue. */
  size = 0;
  /** Whether the queue is more than half full. */
  congested = false;
  /** The counters that the queue updates. They are the sender's if there is exactly one sender, and else a dummy. */
  traffic = new Traffic();
  #senders: readonly QueueSender[] = [];

  add(sender: QueueSender): void {
    this.#set([...this.#senders, sender]);
  }

  remove(sender: QueueSender): void {
    this.#set(this.#senders.filter((other) => other !== sender));
  }

  setSize(size: number, capacity: number): void {
    const congested = size * 2 > capacity;
    this.size = size;
    const congestionEnded = this.congested && !congested;
    this.congested = congested;
    if (!congestionEnded) return;
    const senders = this.#senders;
    for (let i = 0; i < senders.length; i++) senders[i].drained();
  }

  #set(senders: readonly QueueSender[]): void {
    this.#senders = senders;
    this.traffic = senders.length === 1 ? senders[0].traffic : new Traffic();
  }
}
