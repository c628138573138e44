/** What passes over the control socket: one line of JSON each way, and then the connection ends. */
import { readlinkSync } from 'node:fs';
import { connect } from 'node:net';
import { codedError } from '../base/errors.js';

export const MOST_REQUEST_BYTES = 64 * 1024;
export const MOST_CONNECTIONS = 32;
/** How long either side waits for the other. */
export const TIMEOUT_MS = 5000;

export interface InstanceInfo {
  pid: number;
  /** The names of its devices, or the one that `run` was given. */
  names: string[];
  /** Its network namespace, such as `net:[4026531840]`; null without /proc. */
  namespace: string | null;
}

/** New faults, or null for none, and the traffic that they are for. */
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

/** Sends one request to the socket at `path`. Rejects with the instance's own error if it refuses. */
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
