import { IOWorkLoop } from '../iokit/IOWorkLoop.js';
import { initialized, type OSObject } from '../libkern/OSObject.js';
import type { mbuf_t } from '../mbuf/layout.js';
import { IOBasicOutputQueue } from './IOBasicOutputQueue.js';

/** An output queue that calls its target inside a work loop's gate, as that loop's event sources do. */
export class IOGatedOutputQueue extends IOBasicOutputQueue {
  #workLoop: IOWorkLoop | null = null;

  /** A stopped queue, which the caller releases. It retains the work loop. Null if `workLoop` is not one. */
  static override withTarget(
    target: OSObject,
    workLoop: IOWorkLoop | number | null = null,
    capacity = 0,
  ): IOGatedOutputQueue | null {
    const queue = new IOGatedOutputQueue();
    return initialized(queue, queue.init(target, workLoop, capacity));
  }

  override init(target: OSObject | null = null, workLoop: IOWorkLoop | number | null = null, capacity = 0): boolean {
    if (!(workLoop instanceof IOWorkLoop) || !super.init(target, capacity)) return false;
    workLoop.retain();
    this.#workLoop = workLoop;
    return true;
  }

  protected override free(): void {
    this.#workLoop?.release();
    this.#workLoop = null;
    super.free();
  }

  protected override output(packet: mbuf_t): number {
    const workLoop = this.#workLoop;
    workLoop?.closeGate();
    try {
      return super.output(packet);
    } finally {
      workLoop?.openGate();
    }
  }
}
