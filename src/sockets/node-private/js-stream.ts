/**
 * Node's `JSStream`: a native stream whose reads and writes are made in JavaScript. Its TLS and HTTP/2 run only on
 * native streams. Node neither documents nor exports the class, so everything that we assume of it is in this file
 * and in StreamHandle.ts.
 */

import { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import * as load from '../../base/lazy.js';

export interface JsStream {
  /** Gives bytes to whoever has taken the stream. */
  readBuffer(chunk: Uint8Array): void;
  emitEOF(): void;
  /** `status` is 0 or a negative errno. Neither may be called from inside the call that made the request. */
  finishWrite(request: object, status: number): void;
  finishShutdown(request: object, status: number): void;
  /** Gets the data that nobody has taken, and no data for the end of the stream. Node aborts if it is not set. */
  onread: (data?: ArrayBuffer) => void;
}

export type JsStreamClass = new () => JsStream;

const METHODS = ['readBuffer', 'emitEOF', 'finishWrite', 'finishShutdown'];

/** Finds the class under a TLS socket that Node has put around a plain Duplex. Null if it is not as we know it. */
export function findJsStream(): JsStreamClass | null {
  // An empty `ca` spares the loading of the root certificates.
  const probe: TLSSocket & { _handle?: { _parent?: object } } = new (load.tls().TLSSocket)(new Duplex({ read() {} }), {
    secureContext: load.tls().createSecureContext({ ca: [] }),
  });
  const stream = probe._handle?._parent;
  probe.destroy();
  if (stream === undefined || !METHODS.every((name) => typeof Reflect.get(stream, name) === 'function')) return null;
  // This mark is how StreamHandle learns that TLS has taken a stream.
  return Object.getOwnPropertyDescriptor(stream, 'reading')?.get ? (stream.constructor as JsStreamClass) : null;
}
