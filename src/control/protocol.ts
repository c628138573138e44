/**
 * The protocol of the control socket. The client sends one line of JSON, and the instance answers with one line of JSON
 * and closes the connection.
 */
import { readlinkSync } from 'node:fs';
import { connect } from 'node:net';
import { codedError } from '../base/errors.js';

/** The maximum size of a request in bytes, including its newline. */
export const MOST_REQUEST_BYTES = 64 * 1024;
/** The maximum number of connections that an instance's control socket has open at once. */
export const MOST_CONNECTIONS = 32;
/** How long the client waits for an answer, and how long the server keeps a connection open, in milliseconds. */
export const TIMEOUT_MS = 5000;

export interface InstanceInfo {
  pid: number;
  /** The names of the instance's devices, or the `--name` of a `tapkit run`. */
  names: string[];
  /** The instance's network namespace, such as `net:[4026531840]`, or null if /proc cannot be read. */
  namespace: string | null;
}

/**
 * A request from `tapkit impair`. `impairment` holds the new faults, or null to clear them. `to` and `direction` select
 * the traffic that they apply to.
 */
export interface FaultChange {
  impairment: object | null;
  to?: string;
  direction?: 'out' | 'in';
}

export type Request =
  | { command: 'info' | 'counters' }
  | { command: 'registry'; plane?: string }
  | { command: 'impair'; change?: FaultChange }
  | { command: 'flows'; reset?: string };

export type Response = { value: unknown } | { error: { code: string; message: string } };

export function ownNamespace(): string | null {
  try {
    return readlinkSync('/proc/self/ns/net');
  } catch {
    return null;
  }
}

function exchange(path: string, line: string): Promise<string> {
  return new Promise((resolve, reject) => {
    let text = '';
    const socket = connect(path, () => socket.write(line));
    socket.setEncoding('utf8');
    socket.setTimeout(TIMEOUT_MS, () => socket.destroy(codedError('ETIMEDOUT', 'The tapkit instance does not answer')));
    socket.on('data', (chunk) => {
      text += chunk;
    });
    socket.on('error', reject);
    socket.on('close', () => resolve(text));
  });
}

/** Sends one request to the socket at `path`, and resolves to the answer or rejects with the instance's error. */
export async function ask<T>(path: string, request: Request): Promise<T> {
  const line = `${JSON.stringify(request)}\n`;
  if (Buffer.byteLength(line) > MOST_REQUEST_BYTES) throw tooLarge();
  const text = await exchange(path, line);
  if (!text.endsWith('\n')) throw codedError('ECONNRESET', 'The tapkit instance hung up without an answer');
  const response: Response = JSON.parse(text);
  if ('error' in response) throw codedError(response.error.code, response.error.message);
  return response.value as T;
}

export function tooLarge(): Error {
  return codedError('EMSGSIZE', `A control request may be at most ${MOST_REQUEST_BYTES} bytes long`);
}
