import { IOService } from '../iokit/IOService.js';
import { IOWorkLoop } from '../iokit/IOWorkLoop.js';
import { initialized, type OSObject } from '../libkern/OSObject.js';
import type { mbuf_t } from '../mbuf/layout.js';
import { IOBasicOutputQueue } from './IOBasicOutputQueue.js';

function workLoopOf(target: OSObject | null): IOWorkLoop | null {
  return target instanceof IOService ? target.getWorkLoop() : null;
}

/** An output queue that calls its target inside a work loop's gate, as the work loop's event sources do. */
export class IOGatedOutputQueue extends IOBasicOutputQueue {
  #workLoop: IOWorkLoop | null = null;

  /**
   * Creates a stopped queue, which the caller releases. The queue retains the work loop. When called as
   * `withTarget(target, capacity)`, it uses the target's work loop, or creates one if the target has none.
   */
  static override withTarget(
    target: OSObject,
    workLoop?: IOWorkLoop | number | null,
    capacity = 0,
  ): IOGatedOutputQueue | null {
    const queue = new IOGatedOutputQueue();
    return initialized(queue, queue.init(target, workLoop, capacity));
  }

  override init(target: OSObject | null = null, workLoop?: IOWorkLoop | number | null, capacity = 0): boolean {
    const implied = workLoop === undefined || typeof workLoop === 'number';
    if (!implied && !(workLoop instanceof IOWorkLoop)) return false;
    if (!super.init(target, implied ? (workLoop ?? capacity) : capacity)) return false;
    const given = implied ? workLoopOf(target) : workLoop;
    given?.retain();
    this.#workLoop = given ?? IOWorkLoop.workLoop();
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
