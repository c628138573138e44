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

/** A socket's error, worded as Node words it. */
export function systemError(code: ErrorCode, syscall: string, address?: string, port?: number): Error {
  const where = address ? ` ${address}${port ? `:${port}` : ''}` : '';
  return networkError(code, `${syscall} ${code}${where}`, {
    syscall,
    ...(address && { address }),
    ...(port && { port }),
  });
}

/** Returns a port given as a number or as text, and throws as Node does for anything else. */
export function parsePort(value: unknown, least: 0 | 1): number {
  const port = typeof value === 'string' && value.trim() !== '' ? Number(value) : value;
  if (typeof port === 'number' && Number.isInteger(port) && port >= least && port <= 0xffff) return port;
  throw usageError(
    'ERR_SOCKET_BAD_PORT',
    `Port should be from ${least} to 65535. Received ${String(value)}`,
    RangeError,
  );
}
