/** Errors in the shape that `net` gives them. */
import { constants } from 'node:os';

const ERRNO: Readonly<Record<string, number | undefined>> = constants.errno;

/** Such as `connect ECONNREFUSED 10.77.0.1:80`. */
export function systemError(syscall: string, code: string, where?: { address: string; port: number }): Error {
  const place = where === undefined ? '' : ` ${where.address}:${where.port}`;
  const errno = ERRNO[code];
  return Object.assign(new Error(`${syscall} ${code}${place}`), { errno: errno && -errno, code, syscall }, where);
}

export function codedError(code: string, message: string, type: ErrorConstructor = Error): Error {
  return Object.assign(new type(message), { code });
}

export function stackClosed(): Error {
  return codedError('ENETDOWN', 'The stack is closed');
}
