/** Checks of the values that users pass. */
import { type CodedError, codedError, outOfRange, wrongType } from './errors.js';

export function notWholeNumber(name: string, value: unknown, least: number, most: number): CodedError {
  return outOfRange(`${name} must be a whole number from ${least} to ${most}, not ${String(value)}`);
}

/** Returns `value` if it is a whole number from `least` to `most`, and throws otherwise. */
export function wholeNumber(name: string, value: number, least: number, most: number): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  throw notWholeNumber(name, value, least, most);
}

/** Whether `value` fits C's `unsigned int`. */
export function isUnsigned(value: unknown): value is number {
  return typeof value === 'number' && value >>> 0 === value;
}

/** Throws unless `value` fits C's `unsigned int`. */
export function checkUnsigned(name: string, value: number): void {
  wholeNumber(name, value, 0, 0xffffffff);
}

/** Throws as Node does unless `value` has this type. */
export function checkType(name: string, value: unknown, type: 'boolean' | 'function' | 'number' | 'string'): void {
  if (typeof value !== type) throw wrongType(name, `of type ${type}`, value);
}

/** Throws as Node does unless `signal` is undefined or looks like an AbortSignal. */
export function checkSignal(signal: unknown): void {
  if (signal === undefined || (typeof signal === 'object' && signal !== null && 'aborted' in signal)) return;
  throw wrongType('options.signal', 'an instance of AbortSignal', signal);
}

/** Returns a port given as a number or as text, and throws as Node does for anything else. */
export function parsePort(value: unknown, least: 0 | 1): number {
  const port = typeof value === 'string' && value.trim() !== '' ? Number(value) : value;
  if (typeof port === 'number' && Number.isInteger(port) && port >= least && port <= 0xffff) return port;
  const message = `Port should be from ${least} to 65535. Received ${String(value)}`;
  throw codedError('ERR_SOCKET_BAD_PORT', message, RangeError);
}
