/** Interprets the errors of the host machine's sockets for a gateway. */
import { codeOf } from '../../base/errors.js';
import type { RefusalCode } from '../../wire/icmp.js';

/** Returns the code that a flow ends with after `error`, which is `EIO` for an error without a code. */
export function flowErrorCode(error: unknown): string {
  return codeOf(error, 'EIO');
}

/**
 * Whether the code means that an established connection was reset. `EPIPE` is a reset that came after the peer's FIN,
 * and `reset` comes from `gateway.reset()`.
 */
export function isReset(code: string | null): boolean {
  return code === 'ECONNRESET' || code === 'EPIPE' || code === 'reset';
}

/** Returns the kind of refusal to send a guest whose flow has failed on the host side with `code`. */
export function refusalFor(code: string): RefusalCode {
  if (code === 'ECONNREFUSED' || code === 'ECONNRESET') return 'ECONNREFUSED';
  if (code === 'EACCES' || code === 'EPERM') return 'EACCES';
  return ['ENETUNREACH', 'ENETDOWN', 'EADDRNOTAVAIL', 'EAFNOSUPPORT'].includes(code) ? 'ENETUNREACH' : 'EHOSTUNREACH';
}
