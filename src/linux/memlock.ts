/** Linux charges an io_uring to the user's locked memory, and refuses one over the limit with a bare ENOMEM. */
import { readFileSync } from 'node:fs';

/** The soft limit on locked memory in KiB, or null if there is none or it cannot be read. */
function memlockLimit(): number | null {
  try {
    const bytes = /^Max locked memory +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1];
    return bytes === undefined ? null : Math.floor(Number(bytes) / 1024);
  } catch {
    return null;
  }
}

/** The remedy for a refusal with this code, if the limit on locked memory is the likely cause, and else null. */
export function memlockRemedy(code: string): string | null {
  const limit = code === 'ENOMEM' ? memlockLimit() : null;
  if (limit === null) return null;
  return (
    `The memlock limit of ${limit} KiB is used up: all of this user's rings count against it. ` +
    "Raise it with `ulimit -l`, systemd's LimitMEMLOCK or a container's `--ulimit memlock`."
  );
}
