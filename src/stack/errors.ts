import { constants } from 'node:os';

export type ErrorCode = keyof typeof constants.errno;

/** An error like those of Node's own sockets, with `code`, `errno` and any further `fields`. */
export function networkError(code: ErrorCode, message: string, fields?: object): Error {
  return Object.assign(new Error(message), { code, errno: -constants.errno[code] }, fields);
}

/** An error for a call at the wrong time or with the wrong arguments, under one of Node's `ERR_` codes. */
export function usageError(code: `ERR_${string}`, message: string, type: ErrorConstructor = Error): Error {
  return Object.assign(new type(message), { code });
}
