/**
 * Finds Node's `JSStream`, a native stream whose reads and writes are implemented in JavaScript. Node's TLS and HTTP/2
 * run only on native streams. Node neither documents nor exports the class, so all assumptions about it are kept in
 * this file and in StreamHandle.ts.
 */

import { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import * as load from '../../base/lazy.js';

export interface JsStream {
  /** Passes received bytes to the stream's consumer, which is TLS or HTTP/2. */
  readBuffer(chunk: Uint8Array): void;
  emitEOF(): void;
  /**
   * Completes a request with a `status` of 0 or a negative errno. Neither this method nor `finishShutdown` may be
   * called from inside the call that made the request.
   */
  finishWrite(request: object, status: number): void;
  finishShutdown(request: object, status: number): void;
  /** Receives data that no consumer has taken, or undefined at the end of the stream. Node aborts if it is not set. */
  onread: (data?: ArrayBuffer) => void;
}

export type JsStreamClass = new () => JsStream;

const METHODS = ['readBuffer', 'emitEOF', 'finishWrite', 'finishShutdown'];

/**
 * Obtains the class by having Node wrap a plain Duplex in a TLS socket. Returns null if the class does not have the
 * expected members.
 */
export function findJsStream(): JsStreamClass | null {
  // An empty `ca` avoids loading the root certificates.
  const probe: TLSSocket & { _handle?: { _parent?: object } } = new (load.tls().TLSSocket)(new Duplex({ read() {} }), {
    secureContext: load.tls().createSecureContext({ ca: [] }),
  });
  const stream = probe._handle?._parent;
  probe.destroy();
  if (stream === undefined || !METHODS.every((name) => typeof Reflect.get(stream, name) === 'function')) return null;
  // StreamHandle relies on this `reading` getter to tell that TLS has taken a stream.
  return Object.getOwnPropertyDescriptor(stream, 'reading')?.get ? (stream.constructor as JsStreamClass) : null;
}
