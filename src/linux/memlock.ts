/**
 * Explains an ENOMEM from io_uring. Linux counts each ring against the user's locked-memory limit, and reports only
 * ENOMEM when that limit is exceeded.
 */
import { readFileSync } from 'node:fs';

/** Returns the soft limit on locked memory in KiB, or null if there is no limit or it cannot be read. */
function memlockLimit(): number | null {
  try {
    const bytes = /^Max locked memory +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1];
    return bytes === undefined ? null : Math.floor(Number(bytes) / 1024);
  } catch {
    return null;
  }
}

/** Returns the remedy for this error code if the locked-memory limit is the likely cause, and otherwise null. */
export function memlockRemedy(code: string): string | null {
  const limit = code === 'ENOMEM' ? memlockLimit() : null;
  if (limit === null) return null;
  return (
    `The memlock limit of ${limit} KiB is used up: all of this user's rings count against it. ` +
    "Raise it with `ulimit -l`, systemd's LimitMEMLOCK or a container's `--ulimit memlock`."
  );
}
