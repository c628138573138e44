/** What commands that run a COMMAND share. */
import type { ChildProcess } from 'node:child_process';
import { readdirSync, readlinkSync } from 'node:fs';
import { constants } from 'node:os';

export function statusOfSignal(signal: NodeJS.Signals): number {
  return 128 + constants.signals[signal];
}

/** Resolves to its status as a shell would give it. */
export function statusOf(child: ChildProcess): Promise<number> {
  return new Promise((resolve) => {
    child.once('exit', (status, signal) => resolve(signal === null ? Number(status) : statusOfSignal(signal)));
  });
}

/**
 * The entries of `stdio` from 3 on that pass on what we inherited. Call it before anything is opened. Node hides which
 * those are, but its own are anonymous, devices, or pipes of which it has both ends.
 */
export function inheritedDescriptors(): (number | 'ignore')[] {
  const targets = new Map<number, string>();
  for (const fd of readdirSync('/proc/self/fd').map(Number)) {
    try {
      if (fd > 2) targets.set(fd, readlinkSync(`/proc/self/fd/${fd}`));
    } catch {
      // It was the folder's own.
    }
  }
  const all = [...targets.values()];
  const isOwn = (target: string) =>
    /^(anon_inode:|\/dev\/(null$|pts\/|tty))/.test(target) ||
    (target.startsWith('pipe:') && all.indexOf(target) !== all.lastIndexOf(target));
  const inherited = [...targets].flatMap(([fd, target]) => (isOwn(target) ? [] : fd));
  return Array.from({ length: Math.max(2, ...inherited) - 2 }, (_, i) =>
    inherited.includes(i + 3) ? i + 3 : 'ignore',
  );
}
