/** Where an interface's outgoing packets go: straight to a driver, or into a queue in front of it. */
import type { mbuf_t } from '../mbuf/layout.js';
import { Traffic } from './Traffic.js';

/** A driver's way in. `output` is called with `target` as `this`, and returns an `Output` code. */
export interface OutputHandler {
  readonly target: object;
  readonly output: (packet: mbuf_t) => number;
}

/** The key under which a queue keeps its `QueueSenders`. */
export const SENDERS = Symbol('senders');

export interface OutputQueue {
  readonly [SENDERS]: QueueSenders;
  /** Owns the packets, and returns the number that it dropped for want of room. */
  enqueue(packets: mbuf_t): number;
}

/** An interface, as the queue that it sends through sees it. */
export interface QueueSender {
  readonly traffic: Traffic;
  /** The queue is no longer congested. */
  drained(): void;
}

/** The interfaces that send through one queue, and what the queue tells them. */
export class QueueSenders {
  /** How many packets are in the queue, and whether it is more than half full. */
  size = 0;
  congested = false;
  /** Where the queue counts what becomes of each packet: in its sender's counters, if it has only one sender. */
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
