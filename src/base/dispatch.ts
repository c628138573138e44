/**
 * The thread's list of pending work, under every work loop.
 *
 * Work that is raised while other work runs waits for that work to finish, and then runs before control goes back to
 * Node. That is what batches frames: a driver raises its transmit interrupt for each frame, and it fires once, after
 * the whole receive batch. Work that is raised from elsewhere runs in a microtask.
 */

/** Items that may run before timers and I/O get a turn, so that two busy in-memory peers cannot starve them. */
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

  /** Runs the action soon, once, however often it is raised until then. */
  raise(): void {
    if (this.pending) return;
    this.pending = true;
    if (tail === null) head = this;
    else tail.next = this;
    tail = this;
    if (!running) schedule();
  }
}

/** Runs `action` now, and then all the work that it raised. For callbacks that come straight from the event loop. */
export function runWork(action: () => void): void {
  if (running) {
    action();
    return;
  }
  spent = 0;
  drain(action);
}

/** Runs `action` now, unless other work is running, which it then follows. For calls that users may make from anywhere. */
export function betweenWork(action: () => void): void {
  if (running) new Work(action).raise();
  else runWork(action);
}

/**
 * Runs `action` on the next turn of the event loop, when promises and `process.nextTick` have had theirs. Pending work
 * waits behind it, so that a round trip in memory cannot overtake the event that it reports.
 */
export function inNextTurn(action: () => void): void {
  spent = BUDGET;
  setImmediate(() => {
    // Work that the action raises need not wait for yet another turn.
    if (!scheduled) spent = 0;
    action();
  });
}

/** Has the work that is pending wait for the ticks that the running work queues. */
export function letTicksRun(): void {
  ticksFirst = running;
}

/** Runs `action` in this turn, after the ticks that are queued now and the promises that those settle. */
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
