/** Creates the errors that users see. Each has a `code`, which is Node's code or an errno name wherever one fits. */
import { constants } from 'node:os';
import { getSystemErrorMap, inspect } from 'node:util';

export type CodedError = Error & { code: string };

/** The name of an errno. */
export type ErrorCode = keyof typeof constants.errno;

export function codedError(code: string, message: string, type: ErrorConstructor = Error): CodedError {
  return Object.assign(new type(message), { code });
}

/** Creates an error that explains another error, which is kept as its `cause`. */
export function causedError(code: string, message: string, cause: unknown): CodedError {
  return Object.assign(new Error(message, { cause }), { code });
}

/** Creates an error whose message gives the cause and then the remedy. The remedy is also its `remedy` property. */
export function failure(code: string, cause: string, remedy: string): CodedError {
  return Object.assign(codedError(code, `${cause}. ${remedy}`), { remedy });
}

/** The `code` of whatever was thrown, or `fallback` if it has none. */
export function codeOf(error: unknown, fallback = 'EUNKNOWN'): string {
  return String((error as NodeJS.ErrnoException | null | undefined)?.code ?? fallback);
}

export function invalidValue(message: string): CodedError {
  return codedError('ERR_INVALID_ARG_VALUE', message, TypeError);
}

export function invalidType(message: string): CodedError {
  return codedError('ERR_INVALID_ARG_TYPE', message, TypeError);
}

/**
 * Creates the error for an argument of the wrong type, in Node's words. An example of `expected` is "of type string".
 */
export function wrongType(name: string, expected: string, value: unknown): CodedError {
  const kind = name.includes('.') ? 'property' : 'argument';
  return invalidType(`The "${name}" ${kind} must be ${expected}. Received ${describeValue(value)}`);
}

function describeValue(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (typeof value === 'function') return `function ${value.name}`;
  if (typeof value === 'object') return `an instance of ${value.constructor?.name ?? 'Object'}`;
  return `type ${typeof value} (${inspect(value, { maxStringLength: 25 })})`;
}

export function outOfRange(message: string): CodedError {
  return codedError('ERR_OUT_OF_RANGE', message, RangeError);
}

/** Creates the error that an operation fails with when its AbortSignal fires, as in Node's own modules. */
export function abortError(message: string, signal: AbortSignal | undefined): CodedError {
  return Object.assign(causedError('ABORT_ERR', message, signal?.reason), { name: 'AbortError' });
}

/** An error like those of Node's own sockets, with `code`, `errno` and any further `fields`. */
export function networkError(code: ErrorCode, message: string, fields?: object): CodedError {
  return Object.assign(codedError(code, message), { errno: -constants.errno[code] }, fields);
}

/** The failure of a socket call, worded as Node words it: `connect ECONNREFUSED 10.0.0.1:80`. */
export function socketError(code: ErrorCode, syscall: string, address?: string, port?: number): CodedError {
  const where = address ? ` ${address}${port ? `:${port}` : ''}` : '';
  const meaning = syscall === 'listen' ? getSystemErrorMap().get(-constants.errno[code])?.[1] : undefined;
  return networkError(code, `${syscall} ${code}${meaning ? `: ${meaning}` : ''}${where}`, {
    syscall,
    ...(address && { address }),
    ...(port && { port }),
  });
}

/**
 * Combines the errors of several attempts into an AggregateError that has the message and fields of the last error. A
 * single error is returned as it is.
 */
export function attemptsError(errors: Error[]): Error {
  const last = errors[errors.length - 1];
  return errors.length === 1 ? last : Object.assign(new AggregateError(errors, last.message), last);
}

/**
 * The name of a positive errno, if it has one. Linux gives ENOTSUP and EOPNOTSUPP one number; this picks the latter.
 */
export function errnoName(errno: number): string | undefined {
  if (errno === constants.errno.EOPNOTSUPP) return 'EOPNOTSUPP';
  return Object.entries(constants.errno).find(([, value]) => value === errno)?.[0];
}

/** Whether an error's code says that the process or the machine has run out of file descriptors. */
export function isShortage(code: string | undefined): boolean {
  return code === 'EMFILE' || code === 'ENFILE';
}
