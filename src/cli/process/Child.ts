/**
 * Starts the COMMAND of `tapkit run` and `tapkit up`, and relays signals to it. The model is env(1), which replaces
 * itself with the command. tapkit has to stay alive beside the command, but as far as possible neither the command nor
 * tapkit's parent should notice the difference:
 *
 * - The command gets the file descriptors that tapkit inherited, with their modes unchanged.
 * - The command is in tapkit's process group, so it directly receives a signal from the terminal or a signal to that
 *   group. tapkit forwards a signal that was sent to tapkit alone.
 * - When Ctrl-Z stops the command, tapkit stops too, so that the shell sees the job stop.
 */
import { EventEmitter } from 'node:events';
import { readFileSync } from 'node:fs';
import { Socket } from 'node:net';
import { constants } from 'node:os';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { failure } from '../../base/errors.js';
import { addon } from '../../linux/addon.js';
import { check, errorName, systemError } from '../../linux/errno.js';
import type { InheritedDescriptors } from './descriptors.js';
import { SIGNAL_STATUS } from './signals.js';
import { ANY_SENDER, type Witness } from './Witness.js';

const { SIGHUP, SIGINT, SIGCONT, SIGSTOP, SIGTSTP } = constants.signals;
/** The size in bytes of the addon's report of one signal: two 32-bit integers, the signal and the sender's PID. */
const REPORT_LENGTH = 8;

export interface ChildSetup {
  readonly inherited: InheritedDescriptors;
  readonly witness: Witness;
  /** File descriptors that tapkit opened itself, and that the child also inherits. */
  readonly descriptors?: readonly number[];
  /** Which of tapkit's file descriptors becomes the child's stdout. */
  readonly stdout: 1 | 2;
  /** Whether tapkit itself still writes to stdout. */
  readonly keepsStdout: boolean;
}

export interface Ending {
  /** The exit status as a shell reports it: the child's exit code, or 128 plus the signal that killed the child. */
  readonly status: number;
  /** The signal that killed the child, or 0. */
  readonly signal: number;
  /**
   * How tapkit received SIGINT, if SIGINT also killed the child. `group` means that the signal went to the whole
   * process group, as it does for Ctrl-C, and `alone` that it was sent only to tapkit. In all other cases this is null.
   */
  readonly interrupt: 'group' | 'alone' | null;
}

/**
 * The running command. It emits `signal` for each signal that tapkit catches. By then the child has been sent the
 * signal too (`childHasIt`), unless the child itself was the sender. A process can create only one `Child`, because the
 * addon's `catchSignals` works only once.
 */
export class Child extends EventEmitter<{ signal: [signal: number, childHasIt: boolean, isFromTerminal: boolean] }> {
  readonly pid: number;
  /** Resolves when the child has exited or been killed. By then, tapkit's previous signal handlers are restored. */
  readonly ended: Promise<Ending>;
  readonly #witness: Witness;
  /** Resolves when all the signals that have been read from the addon's pipe so far have been handled. */
  #relayed: Promise<unknown> = Promise.resolve();
  /**
   * Whether the addon's marker for the child's start (signal 0) has been read. Signals before the marker arrived before
   * the child had joined tapkit's process group, so the child did not receive them.
   */
  #isBorn = false;
  #isReaped = false;
  #interrupt: Ending['interrupt'] = null;
  /**
   * `passed` if tapkit has forwarded a SIGTSTP since the last SIGCONT, `got` if it has received one without forwarding
   * it, and null if it has received none.
   */
  #suspension: 'got' | 'passed' | null = null;

  constructor(words: readonly string[], { inherited, witness, descriptors = [], stdout, keepsStdout }: ChildSetup) {
    super();
    this.#witness = witness;
    const fd = check(addon().catchSignals(), 'make a pipe for signals');
    this.pid = start(words, [0, 1, 2, ...inherited.numbers, ...descriptors], stdout);
    inherited.release(keepsStdout ? [0] : [0, 1]);
    // This socket also keeps the process alive while the child runs.
    const reports = new Socket({ fd, readable: true, writable: false });
    reports.on('data', (bytes) => this.#read(bytes));
    this.ended = this.#reap().finally(() => reports.destroy());
  }

  kill(signal: number | NodeJS.Signals): void {
    this.#send(this.pid, signal);
  }

  #send(target: number, signal: number | NodeJS.Signals): void {
    try {
      if (!this.#isReaped) process.kill(target, signal);
    } catch {
      // The child has changed to another user, so the original sender could not have signalled it either.
    }
  }

  #read(bytes: Buffer): void {
    for (let at = 0; at < bytes.length; at += REPORT_LENGTH) {
      const [signal, sender] = new Int32Array(Uint8Array.from(bytes.subarray(at, at + REPORT_LENGTH)).buffer);
      const wasBorn = this.#isBorn;
      this.#isBorn ||= signal === 0;
      if (signal === 0) continue;
      // If the witness cannot answer, assume that only signals from the kernel (sender 0, in practice the terminal)
      // went to the whole group. SIGHUP is the exception, since a terminal reports a hangup to one process alone.
      const guess = sender === 0 && signal !== SIGHUP;
      const answer = this.#witness.hasGot(signal, sender);
      this.#relayed = answer.then((got) => this.#relay(signal, sender, got ?? guess, wasBorn));
    }
  }

  #relay(signal: number, sender: number, cameToGroup: boolean, wasBorn: boolean): void {
    const group = addon().processGroup(this.pid);
    // SIGCONT discards a SIGTSTP that is pending in the witness, which makes that SIGTSTP look as if it was sent to
    // tapkit alone. tapkit may then have forwarded it after the child received SIGCONT, so SIGCONT is forwarded too.
    const undoesOurStop = signal === SIGCONT && this.#suspension === 'passed';
    const hasIt = cameToGroup && wasBorn && group === addon().processGroup(0) && !undoesOurStop;
    const isPassed = !hasIt && sender !== this.pid;
    // A child such as timeout(1) creates its own process group. Under env(1) that group would have been the job's
    // group, so a signal to tapkit's group is forwarded to the child's whole group.
    if (isPassed) this.#send(cameToGroup && group === this.pid ? -group : this.pid, signal);
    if (signal === SIGINT) this.#interrupt = cameToGroup ? 'group' : (this.#interrupt ?? 'alone');
    if (signal === SIGTSTP) this.#suspension = isPassed ? 'passed' : 'got';
    if (signal === SIGCONT) this.#suspension = null;
    this.emit('signal', signal, isPassed || hasIt, sender === 0 && cameToGroup);
  }

  /**
   * Resolves when all the signals that have been caught so far have been handled. It waits for two turns of the event
   * loop, because the loop polls the addon's pipe between them.
   */
  async #settle(): Promise<void> {
    await nextTurn();
    await nextTurn();
    await this.#relayed;
  }

  async #reap(): Promise<Ending> {
    let wake = () => {};
    const onChange = () => wake();
    process.on('SIGCHLD', onChange);
    try {
      for (let isSuspended = false; ; ) {
        const change = addon().reap(this.pid);
        if (change === 0 && isSuspended) addon().raiseUnhandled(SIGTSTP);
        else if (change === 0) await new Promise<void>((resolve) => (wake = resolve));
        else if (typeof change === 'number') throw systemError(change, 'wait for the command');
        else if (change.kind === 'exited') return await this.#finish(change.code, 0);
        else if (change.kind === 'killed') return await this.#finish(SIGNAL_STATUS + change.code, change.code);
        isSuspended =
          typeof change !== 'number' && change.kind === 'stopped' && (await this.#isJobControl(change.code));
      }
    } finally {
      process.off('SIGCHLD', onChange);
    }
  }

  /**
   * Returns whether the child was stopped by job control, in which case tapkit stops itself too. `cause` is the signal
   * that stopped the child.
   *
   * SIGTSTP is always job control. SIGSTOP counts if it follows a SIGTSTP, as it does when the child handles Ctrl-Z by
   * stopping itself, or if tapkit is a shell's foreground job. The sender of any other SIGSTOP would later continue
   * only the child, which would have no network while tapkit stayed stopped.
   */
  async #isJobControl(cause: number): Promise<boolean> {
    await this.#settle();
    return cause === SIGTSTP || (cause === SIGSTOP && (this.#suspension !== null || isForegroundJob(this.pid)));
  }

  async #finish(status: number, signal: number): Promise<Ending> {
    this.#isReaped = true;
    await this.#settle();
    if (signal === SIGINT && this.#interrupt === null) {
      // The child's death can be reported before tapkit has received its own copy of the SIGINT that killed the child.
      if (await this.#witness.hasGot(SIGINT, ANY_SENDER)) this.#interrupt = 'group';
      await this.#settle();
    }
    addon().releaseSignals();
    return { status, signal, interrupt: signal === SIGINT ? this.#interrupt : null };
  }
}

let jobLeader = process.pid;

/**
 * Makes job control treat `pid` as the leader of this job. A tapkit process that another one has restarted inside a
 * namespace (see isolate.ts) passes the PID of the outer process.
 */
export function standInFor(pid: number): void {
  jobLeader = pid;
}

/**
 * Returns whether tapkit leads a process group, and the terminal's foreground group is either that group or a group
 * that the child has created.
 */
function isForegroundJob(child: number): boolean {
  try {
    const fields = readFileSync('/proc/self/stat', 'latin1').replace(/.*\) /s, '').split(' ');
    const [, , group, , , foreground] = fields.map(Number);
    return group === jobLeader && (foreground === group || foreground === child);
  } catch {
    return false;
  }
}

/**
 * Encodes the command's arguments as NUL-terminated strings. Node decodes its own arguments as UTF-8, which corrupts a
 * file name in another encoding, so the original bytes of such an argument are taken from /proc/self/cmdline.
 */
function bytesOf(words: readonly string[]): Buffer {
  const isMangled = words.some((word) => word.includes('\ufffd'));
  const given = isMangled ? readFileSync('/proc/self/cmdline', 'latin1').split('\0').slice(0, -1) : [];
  const parts = words.map((word, index) => {
    const original = Buffer.from(`${given.at(index - words.length) ?? ''}\0`, 'latin1');
    return `${original}` === `${word}\0` ? original : Buffer.from(`${word}\0`);
  });
  return Buffer.concat(parts);
}

/** Starts the command with `descriptors` left open across exec, and returns its process ID. */
function start(words: readonly string[], descriptors: readonly number[], stdout: number): number {
  for (const fd of descriptors) addon().setInheritable(fd, 1);
  const result = addon().spawn(bytesOf(words), stdout);
  for (const fd of descriptors) addon().setInheritable(fd, 0);
  if (result > 0) return result;
  addon().releaseSignals();
  const code = errorName(result);
  throw failure(
    code,
    `Cannot run ${words[0]} (${code})`,
    code === 'EACCES' ? 'Check that it is executable.' : 'Check that it is installed and on PATH.',
  );
}
