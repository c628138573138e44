import { constants } from 'node:os';
import { addon } from '../../linux/addon.js';
import { clearProgress } from '../output.js';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
/** A shell reports a death by a signal as this plus the signal's number. */
export const SIGNAL_STATUS = 128;
/** One stop can arrive twice, as timeout(1) signals both its command and its process group. */
const ECHO_MS = 500;

export function isStopSignal(signal: number): boolean {
  return STOP_SIGNALS.some((name) => constants.signals[name] === signal);
}

/** Resolves at the first SIGINT, SIGTERM or SIGHUP. From this call on, none of them ends the process by itself. */
export function stopSignal(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    for (const signal of STOP_SIGNALS) process.on(signal, () => resolve(signal));
  });
}

/** For a command that is over: should its output still wait for a reader, a signal ends the process again. */
export function releaseStopSignals(): void {
  setTimeout(() => {
    for (const signal of STOP_SIGNALS) process.removeAllListeners(signal);
  }, ECHO_MS).unref();
}

/** For a command whose devices and processes all end with it, and that has nothing to save. */
export function exitOnSignal(): void {
  void stopSignal().then(() => {
    clearProgress();
    process.exit();
  });
}

/**
 * Has the process die of SIGINT once it has cleaned up. After Ctrl-C, bash stops a script only if its command died so.
 * The first process of a container cannot be killed that way, and exits with 130.
 */
export function endByInterrupt(): void {
  const { SIGINT } = constants.signals;
  process.exitCode = SIGNAL_STATUS + SIGINT;
  process.once('exit', () => addon().raiseUnhandled(SIGINT));
}
