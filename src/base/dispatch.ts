/**
 * The thread's queue of pending work, which all work loops share.
 *
 * Work that is raised while other work is running waits for the running work to finish, and then runs before control
 * returns to Node. This batches frames: a driver raises its transmit interrupt for each frame, but the interrupt fires
 * only once, after the whole receive batch. Work that is raised at any other time runs in a microtask.
 */

/**
 * The number of work items that may run before timers and I/O get a turn. Without this limit, two busy in-memory peers
 * would starve the event loop.
 */
const BUDGET = 1024;

let head: Work | null = null;
let tail: Work | null = null;
let running = false;
let scheduled = false;
let spent = 0;
let ticksFirst = false;

export class Work {
  next: Work | null = null;
  pending = false;

  constructor(readonly action: () => void) {}

  /** Queues the action. It runs only once, however often it is raised before it runs. */
  raise(): void {
    if (this.pending) return;
    this.pending = true;
    if (tail === null) head = this;
    else tail.next = this;
    tail = this;
    if (!running) schedule();
  }
}

/** Runs `action` now, and then all the work that it raised. Callbacks from the event loop use this. */
export function runWork(action: () => void): void {
  if (running) {
    action();
    return;
  }
  spent = 0;
  drain(action);
}

/** Runs `action` now, or queues it if other work is running. Methods that users may call at any time use this. */
export function betweenWork(action: () => void): void {
  if (running) new Work(action).raise();
  else runWork(action);
}

/**
 * Runs `action` on the next turn of the event loop, after promises and `process.nextTick` callbacks. Pending work is
 * postponed too, so that an in-memory round trip cannot overtake the event that `action` reports.
 */
export function inNextTurn(action: () => void): void {
  spent = BUDGET;
  setImmediate(() => {
    // Work that the action raises may run in this turn, and need not wait for another.
    if (!scheduled) spent = 0;
    action();
  });
}

/** Postpones the pending work until the `process.nextTick` callbacks that the running work queues have run. */
export function letTicksRun(): void {
  ticksFirst = running;
}

/**
 * Runs `action` in this turn of the event loop, after the `process.nextTick` callbacks that are already queued and the
 * promises that they settle.
 */
export function afterPromises(action: () => void): void {
  process.nextTick(queueMicrotask, () => process.nextTick(action));
}

function drain(first: (() => void) | null): void {
  running = true;
  try {
    first?.();
    while (head !== null && spent < BUDGET && !ticksFirst) {
      const work: Work = head;
      head = work.next;
      if (head === null) tail = null;
      work.next = null;
      work.pending = false;
      spent++;
      work.action();
    }
  } finally {
    running = false;
    if (head !== null) schedule();
    ticksFirst = false;
  }
}

function schedule(): void {
  if (scheduled) return;
  scheduled = true;
  if (spent >= BUDGET) setImmediate(resumeAfterYield);
  else if (ticksFirst) process.nextTick(queueMicrotask, resume);
  else queueMicrotask(resume);
}

function resume(): void {
  scheduled = false;
  drain(null);
}

function resumeAfterYield(): void {
  spent = 0;
  resume();
}
