/** What the errors of the machine's sockets mean to a gateway. */
import { codeOf } from '../../base/errors.js';
import type { RefusalCode } from '../../wire/icmp.js';

/** The code that a flow ends with after `error`. An error without a code counts as an I/O error. */
export function flowErrorCode(error: unknown): string {
  return codeOf(error, 'EIO');
}

/** Whether an established connection was reset. EPIPE is a reset that came after the peer's FIN; `reset` is the user's. */
export function isReset(code: string | null): boolean {
  return code === 'ECONNRESET' || code === 'EPIPE' || code === 'reset';
}

/** What to tell a guest whose flow has failed with the host's `code`. */
export function refusalFor(code: string): RefusalCode {
  if (code === 'ECONNREFUSED' || code === 'ECONNRESET') return 'ECONNREFUSED';
  if (code === 'EACCES' || code === 'EPERM') return 'EACCES';
  return ['ENETUNREACH', 'ENETDOWN', 'EADDRNOTAVAIL', 'EAFNOSUPPORT'].includes(code) ? 'ENETUNREACH' : 'EHOSTUNREACH';
}
