/** Node's TLS client over a stack. */
import type tls from 'node:tls';
import { socketError } from '../../base/errors.js';
import * as load from '../../base/lazy.js';
import { SECURED_BY } from '../internals.js';
import { wakesMessages } from '../node-private/drain.js';
import type { Stack } from '../Stack.js';
import { checkOnread, connectOptionsIn, type TcpConnectOptions, type TcpSocketOptions } from '../tcp/options.js';
import type { TcpSocket } from '../tcp/TcpSocket.js';

const DIAL_EVENTS = ['lookup', 'connectionAttempt', 'connectionAttemptFailed', 'connectionAttemptTimeout', 'ready'];

/**
 * Opens a TLS connection through the stack, like `tls.connect`. `options` may also include the options of
 * `stack.connect`. The certificate is checked against `servername`, or against `host` if there is no `servername`.
 *
 * With `onread`, the TLS socket still emits `data` events, and no copy is saved.
 */
export function connectTls(
  stack: Stack,
  options: tls.ConnectionOptions & TcpConnectOptions,
  listener?: () => void,
): tls.TLSSocket {
  return overSocket(stack, options, (socket) => load.tls().connect({ ...options, socket }, listener));
}

/**
 * Connects a socket, and calls `secure` to start TLS on it. It also applies the options that Node's TLS ignores when it
 * is given an existing socket.
 */
export function overSocket(
  stack: Stack,
  options: TcpConnectOptions,
  secure: (socket: TcpSocket) => tls.TLSSocket,
): tls.TLSSocket {
  const { timeout, onread } = options;
  if (onread) checkOnread(onread);
  const socket = stack.connect({
    ...connectOptionsIn(options),
    timeout: undefined,
    signal: undefined,
    onread: undefined,
  });
  try {
    const result = secure(socket);
    socket[SECURED_BY] = result;
    wakesMessages(result);
    // An already aborted signal fails the TLS socket before it owns the TCP socket, which would otherwise leak.
    if (options.signal?.aborted) socket.destroy();
    for (const event of DIAL_EVENTS) socket.on(event, (...values) => result.emit(event, ...values));
    if (onread) readInto(result, onread);
    return timeout ? result.setTimeout(timeout) : result;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

/** Emulates the `onread` option on a TLS socket, by copying each `data` chunk into the user's buffer. */
function readInto(secure: tls.TLSSocket, { buffer, callback }: NonNullable<TcpSocketOptions['onread']>): void {
  secure.on('data', (chunk: Buffer) => {
    let done = 0;
    while (done < chunk.length && !secure.destroyed) {
      const target = typeof buffer === 'function' ? buffer() : buffer;
      if (!(target?.length > 0)) return void secure.destroy(socketError('ENOBUFS', 'read'));
      const length = chunk.copy(target, 0, done);
      done += length;
      if (Reflect.apply(callback, secure, [length, target]) === false) secure.pause();
      if (secure.isPaused() && done < chunk.length) return secure.unshift(chunk.subarray(done));
    }
  });
}
