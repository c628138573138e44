/** The undocumented members of Node's streams and sockets. test/sockets/node-private.test.ts checks each of them. */
import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { codedError } from '../../base/errors.js';

export interface QueuedWrite {
  chunk: Buffer | string;
  encoding: BufferEncoding;
}

/** The writes that wait in a stream behind the one in progress. */
export function queuedWrites(stream: Duplex): QueuedWrite[] {
  return (stream as Duplex & { writableBuffer: QueuedWrite[] }).writableBuffer;
}

/** Makes a destroyed `net.Socket` usable again, as its own `connect` does. */
export function undestroy(socket: Duplex): void {
  (socket as Duplex & { _undestroy(): void })._undestroy();
  // When the peer's FIN arrives, `net.Socket` overrides `write` on the instance with a method that fails.
  Reflect.deleteProperty(socket, 'write');
}

/** Whether Node's HTTP/1 parser reads the socket. */
export function hasHttpParser(socket: Duplex): boolean {
  return Boolean((socket as { parser?: object | null }).parser);
}

/** Returns the socket that underlies a TLS socket which one of Node's servers has created. */
export function socketUnder(secure: TLSSocket): unknown {
  return (secure as TLSSocket & { _parent?: unknown })._parent;
}

/** Whether the socket has a native stream for Node's TLS to use. */
export function hasHandle(socket: Duplex): boolean {
  return (socket as Duplex & { _handle: object | null })._handle !== null;
}

/**
 * Defines `_handle` for a subclass of `net.Socket`. Node's TLS and HTTP/2 look there for a native stream. The
 * constructor of `net.Socket` uses it too, before the subclass has its fields, and `handleOf` must then return
 * undefined.
 */
export function defineHandle(prototype: Duplex, handleOf: (socket: Duplex) => object | null | undefined): void {
  Object.defineProperty(prototype, '_handle', {
    configurable: true,
    get() {
      return handleOf(this) ?? null;
    },
    set() {
      // Bun sets `_handle` in that constructor. Node sets it later, when it sends a socket to another process.
      if (handleOf(this) === undefined) return;
      throw codedError('ERR_INVALID_HANDLE_TYPE', "A stack's socket cannot be sent to another process", TypeError);
    },
  });
}
