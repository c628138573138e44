/** Validates the arguments of UDP socket methods as `dgram` does, and builds the same errors. */

import { isIP } from 'node:net';
import { checkType, parsePort } from '../../base/checks.js';
import { codedError, type ErrorCode, invalidValue, socketError, wrongType } from '../../base/errors.js';
import type { UdpSendCallback } from './types.js';

const BYTES = 'of type string or an instance of Buffer, TypedArray, or DataView';

export function alreadyConnected(): Error {
  return codedError('ERR_SOCKET_DGRAM_IS_CONNECTED', 'Already connected');
}

export function parseHost(value: unknown): string {
  if (value === undefined || value === null || typeof value === 'string') return value ?? '';
  throw wrongType('address', 'of type string', value);
}

function toBytes(part: unknown): Uint8Array {
  if (part instanceof Uint8Array) return part;
  if (typeof part === 'string') return Buffer.from(part);
  if (ArrayBuffer.isView(part)) return new Uint8Array(part.buffer, part.byteOffset, part.byteLength);
  throw wrongType('buffer', BYTES, part);
}

export function parseMessage(message: unknown): Uint8Array {
  if (!Array.isArray(message)) return toBytes(message);
  if (message.every((part) => typeof part === 'string' || ArrayBuffer.isView(part))) {
    return Buffer.concat(message.map(toBytes));
  }
  throw wrongType('buffer list arguments', BYTES, message);
}

function slice(bytes: Uint8Array, offset: unknown, length: unknown): Uint8Array {
  const start = Number(offset) >>> 0;
  const end = start + (Number(length) >>> 0);
  if (end <= bytes.length) return bytes.subarray(start, end);
  const name = start > bytes.length ? 'offset' : 'length';
  throw codedError('ERR_BUFFER_OUT_OF_BOUNDS', `"${name}" is outside of buffer bounds`, RangeError);
}

/** Removes the first function in `args` and everything after it, and returns that function. */
export function takeCallback<T>(args: unknown[]): T | undefined {
  const at = args.findIndex((arg) => typeof arg === 'function');
  return at < 0 ? undefined : (args.splice(at)[0] as T);
}

export interface SendArguments {
  payload: Uint8Array;
  /** The destination port, or 0 on a connected socket. */
  port: number;
  host: string;
  callback: UdpSendCallback | undefined;
}

/** Parses the arguments of `send(message[, offset, length][, port][, address][, callback])`. */
export function parseSend(message: unknown, args: unknown[], connected: boolean): SendArguments {
  const callback = takeCallback<UdpSendCallback>(args);
  const sliced = connected ? typeof args[1] === 'number' : Boolean(args[2] || args[3]);
  const payload = sliced ? slice(toBytes(message), args[0], args[1]) : parseMessage(message);
  const port = args[sliced ? 2 : 0];
  const host = args[sliced ? 3 : 1];
  if (connected && (port || host)) throw alreadyConnected();
  return { payload, port: connected ? 0 : parsePort(port, 1), host: parseHost(host), callback };
}

export function errorOf(code: ErrorCode | null, syscall: string, address: string, port: number): Error | null {
  return code === null ? null : socketError(code, syscall, address, port);
}

export function checkTtl(ttl: number, least: number, syscall: string): void {
  checkType('ttl', ttl, 'number');
  if (!Number.isInteger(ttl) || ttl < least || ttl > 255) throw socketError('EINVAL', syscall);
}

export function checkBufferSize(size: number): number {
  if (size >>> 0 === size) return size;
  throw codedError('ERR_SOCKET_BAD_BUFFER_SIZE', 'Buffer size must be a positive integer', TypeError);
}

/** Throws for a host name, which a synchronous call could not look up. */
export function requireLiteral(name: string, address: unknown): void {
  const host = parseHost(address);
  if (host !== '' && isIP(host) === 0) throw invalidValue(`${name} must be an IP address, and not the name ${host}`);
}
