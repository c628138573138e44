import { clearProgress } from './output.js';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
/** One Ctrl-C can arrive twice: from the terminal, and passed on by the process that isolated us. */
const ECHO_MS = 500;

/** Calls `listener` at each SIGINT, SIGTERM or SIGHUP. From this call on, none of them ends the process by itself. */
export function onStopSignal(listener: (signal: NodeJS.Signals) => void): void {
  for (const signal of STOP_SIGNALS) process.on(signal, () => listener(signal));
}

/** Resolves at the first of those signals. */
export function stopSignal(): Promise<NodeJS.Signals> {
  return new Promise(onStopSignal);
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
