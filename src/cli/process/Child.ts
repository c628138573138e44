/**
 * The COMMAND of `run` and `up`. It is started and signalled so that, as far as can be, neither it nor tapkit's parent
 * can tell tapkit from env(1), which would have become the command:
 *
 * - It gets the descriptors that tapkit inherited, with their modes unchanged.
 * - It is in tapkit's process group, so a signal from the terminal or to that group reaches it by itself. A signal to
 *   tapkit alone is passed on.
 * - When Ctrl-Z stops it, tapkit stops too, so that the shell sees the job stop.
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
/** The bytes in which the addon reports one signal. */
const REPORT_LENGTH = 8;

export interface ChildSetup {
  readonly inherited: InheritedDescriptors;
  readonly witness: Witness;
  /** Further descriptors of ours that the child is to have. */
  readonly descriptors?: readonly number[];
  /** Which of our descriptors becomes its stdout. */
  readonly stdout: 1 | 2;
  /** Whether tapkit itself still writes to stdout. */
  readonly keepsStdout: boolean;
}

export interface Ending {
  /** As a shell would give it. */
  readonly status: number;
  /** The signal that killed the child, or 0. */
  readonly signal: number;
  /** Null unless SIGINT killed the child and tapkit got one too: with its whole group, as from Ctrl-C, or alone. */
  readonly interrupt: 'group' | 'alone' | null;
}

/** Emits `signal` for each signal that tapkit gets. The child has it too, unless it sent it. A process can have only one. */
export class Child extends EventEmitter<{ signal: [signal: number, childHasIt: boolean, isFromTerminal: boolean] }> {
  readonly pid: number;
  /** When it resolves, tapkit's former signal handlers are back. */
  readonly ended: Promise<Ending>;
  readonly #witness: Witness;
  /** Resolves when the signals that have been read so far are dealt with. */
  #relayed: Promise<unknown> = Promise.resolve();
  /** Whether the signals that are read now came after the child had joined our group. */
  #isBorn = false;
  #isReaped = false;
  #interrupt: Ending['interrupt'] = null;
  /** Whether SIGTSTP has come since the last SIGCONT, and whether we passed it on. */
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
      // The child has become another user. The sender could not have signalled it either.
    }
  }

  #read(bytes: Buffer): void {
    for (let at = 0; at < bytes.length; at += REPORT_LENGTH) {
      const [signal, sender] = new Int32Array(Uint8Array.from(bytes.subarray(at, at + REPORT_LENGTH)).buffer);
      const wasBorn = this.#isBorn;
      this.#isBorn ||= signal === 0;
      if (signal === 0) continue;
      // Without a witness, only the terminal is known to signal the group. It tells of a hangup to one process alone.
      const guess = sender === 0 && signal !== SIGHUP;
      const answer = this.#witness.hasGot(signal, sender);
      this.#relayed = answer.then((got) => this.#relay(signal, sender, got ?? guess, wasBorn));
    }
  }

  #relay(signal: number, sender: number, cameToGroup: boolean, wasBorn: boolean): void {
    const group = addon().processGroup(this.pid);
    // SIGCONT discards the witness's pending SIGTSTP, so that one may have been passed on after the child's own SIGCONT.
    const undoesOurStop = signal === SIGCONT && this.#suspension === 'passed';
    const hasIt = cameToGroup && wasBorn && group === addon().processGroup(0) && !undoesOurStop;
    const isPassed = !hasIt && sender !== this.pid;
    // A child such as timeout(1) makes a group of its own, which under env(1) would have been the job's group.
    if (isPassed) this.#send(cameToGroup && group === this.pid ? -group : this.pid, signal);
    if (signal === SIGINT) this.#interrupt = cameToGroup ? 'group' : (this.#interrupt ?? 'alone');
    if (signal === SIGTSTP) this.#suspension = isPassed ? 'passed' : 'got';
    if (signal === SIGCONT) this.#suspension = null;
    this.emit('signal', signal, isPassed || hasIt, sender === 0 && cameToGroup);
  }

  /** Resolves when the signals that have been caught so far are dealt with. The loop polls between the two turns. */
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
   * SIGSTOP counts as a child's answer to SIGTSTP, and while a shell waits for us at a terminal. Elsewhere its sender would
   * continue the child and not us, which would leave the child without a network.
   */
  async #isJobControl(cause: number): Promise<boolean> {
    await this.#settle();
    return cause === SIGTSTP || (cause === SIGSTOP && (this.#suspension !== null || isForegroundJob(this.pid)));
  }

  async #finish(status: number, signal: number): Promise<Ending> {
    this.#isReaped = true;
    await this.#settle();
    if (signal === SIGINT && this.#interrupt === null) {
      // The child's death can be reported before our own copy of the signal that killed it.
      if (await this.#witness.hasGot(SIGINT, ANY_SENDER)) this.#interrupt = 'group';
      await this.#settle();
    }
    addon().releaseSignals();
    return { status, signal, interrupt: signal === SIGINT ? this.#interrupt : null };
  }
}

let jobLeader = process.pid;

/** For a process that another tapkit has started in its own place. */
export function standInFor(pid: number): void {
  jobLeader = pid;
}

/** Whether we lead a job, and the terminal belongs to that job or to the group that the child has made. */
function isForegroundJob(child: number): boolean {
  try {
    const fields = readFileSync('/proc/self/stat', 'latin1').replace(/.*\) /s, '').split(' ');
    const [, , group, , , foreground] = fields.map(Number);
    return group === jobLeader && (foreground === group || foreground === child);
  } catch {
    return false;
  }
}

/** Node decodes its arguments as UTF-8, which a file name need not be. So the last words are taken as we got them. */
function bytesOf(words: readonly string[]): Buffer {
  const isMangled = words.some((word) => word.includes('\ufffd'));
  const given = isMangled ? readFileSync('/proc/self/cmdline', 'latin1').split('\0').slice(0, -1) : [];
  const parts = words.map((word, index) => {
    const original = Buffer.from(`${given.at(index - words.length) ?? ''}\0`, 'latin1');
    return `${original}` === `${word}\0` ? original : Buffer.from(`${word}\0`);
  });
  return Buffer.concat(parts);
}

/** Returns the process id. */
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
