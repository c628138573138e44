/** Handles the stop signals, SIGINT, SIGTERM and SIGHUP, which ask a command of tapkit to clean up and exit. */
import { constants } from 'node:os';
import { addon } from '../../linux/addon.js';
import { clearProgress } from '../output.js';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
/** A shell reports a death by a signal as this plus the signal's number. */
export const SIGNAL_STATUS = 128;
/**
 * How long stop signals are still caught after a command has finished, in milliseconds. One request to stop can arrive
 * twice, because timeout(1) signals both its command and its process group.
 */
const ECHO_MS = 500;

export function isStopSignal(signal: number): boolean {
  return STOP_SIGNALS.some((name) => constants.signals[name] === signal);
}

/** Resolves at the first SIGINT, SIGTERM or SIGHUP. After this call, those signals do not terminate the process. */
export function stopSignal(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    for (const signal of STOP_SIGNALS) process.on(signal, () => resolve(signal));
  });
}

/**
 * Restores the default action of the stop signals shortly after a command has finished. A signal can then terminate a
 * process that is only waiting for a stalled reader to take its output.
 */
export function releaseStopSignals(): void {
  setTimeout(() => {
    for (const signal of STOP_SIGNALS) process.removeAllListeners(signal);
  }, ECHO_MS).unref();
}

/**
 * Exits at the first stop signal, without cleaning up. This suits a command that has nothing to save, and whose devices
 * and child processes disappear when it exits.
 */
export function exitOnSignal(): void {
  void stopSignal().then(() => {
    clearProgress();
    process.exit();
  });
}

/**
 * Makes the process kill itself with SIGINT once it has cleaned up. After Ctrl-C, bash aborts a script only if the
 * running command died of SIGINT. The init process of a container cannot be killed that way, and exits with status 130
 * instead.
 */
export function endByInterrupt(): void {
  const { SIGINT } = constants.signals;
  process.exitCode = SIGNAL_STATUS + SIGINT;
  process.once('exit', () => addon().raiseUnhandled(SIGINT));
}
