import { EventEmitter } from 'node:events';
import { checkType } from '../../base/checks.js';
import { codedError } from '../../base/errors.js';
import { oneOf } from '../../base/options.js';
import { type Connection, State } from '../../stack/tcp/Connection.js';
import { acceptHeld, refuseHeld } from '../../stack/tcp/handshake.js';
import { REFUSALS, type RefusalCode } from '../../wire/icmp.js';
import { ACCEPTANCE } from '../internals.js';
import { describe } from './endpoints.js';
import { checkAcceptOptions, type TcpSocketOptions } from './options.js';
import type { TcpSocket } from './TcpSocket.js';

export interface Acceptance {
  readonly options: TcpSocketOptions;
  readonly listener: ((socket: TcpSocket) => void) | undefined;
}

const checkCode = oneOf(...Object.keys(REFUSALS));

/**
 * An unanswered SYN, as passed to a server's `syn` event. Call `accept` or `refuse` to answer it.
 *
 * The request emits `abort` if it can no longer become a socket, unless you refused it. That happens when the peer
 * resets the connection or does not complete the handshake, when 130 seconds pass without a decision, when the server
 * closes, or when the server already has `maxConnections`.
 */
export class TcpRequest extends EventEmitter<{ abort: [] }> {
  /** The client's IP address. */
  readonly remoteAddress: string;
  /** The client's port. */
  readonly remotePort: number;
  /** The IP address that the client is connecting to. */
  readonly localAddress: string;
  /** The port that the client is connecting to. */
  readonly localPort: number;
  /** @internal The arguments of `accept`, or null until it is called. */
  [ACCEPTANCE]: Acceptance | null = null;
  readonly #connection: Connection;
  #decided = false;

  /** @internal */
  constructor(connection: Connection, mapped: boolean) {
    super();
    const { engine, path } = connection;
    const { interfaceIndex } = path;
    this.#connection = connection;
    this.remoteAddress = describe(engine.ip, { address: path.remote, interfaceIndex }, 0, mapped).address;
    this.remotePort = connection.remotePort;
    this.localAddress = describe(engine.ip, { address: path.local, interfaceIndex }, 0, mapped).address;
    this.localPort = connection.localPort;
  }

  /**
   * Answers the SYN. The new socket gets `options` in addition to the server's options. It is passed to `listener` if
   * there is one, and otherwise to the server's `connection` event.
   *
   * After `abort`, the call does nothing. It throws `ERR_INVALID_STATE` if the request was already accepted or refused,
   * and `ERR_INVALID_ARG_VALUE` for an unknown option.
   */
  accept(options: TcpSocketOptions = {}, listener?: (socket: TcpSocket) => void): void {
    checkAcceptOptions(options);
    if (listener !== undefined) checkType('listener', listener, 'function');
    if (this.#decided) throw codedError('ERR_INVALID_STATE', 'The request has already been accepted or refused');
    this.#decided = true;
    this[ACCEPTANCE] = { options, listener };
    if (this.#connection.state !== State.Closed) acceptHeld(this.#connection);
  }

  /**
   * Makes the peer's `connect` fail. `ECONNREFUSED` sends a reset. `EHOSTUNREACH`, `ENETUNREACH` and `EACCES` send the
   * corresponding ICMP error.
   *
   * After `accept`, the call resets a handshake that is still in progress, and does nothing once the socket exists.
   */
  refuse(code: RefusalCode = 'ECONNREFUSED'): void {
    checkCode(code as never, 'code');
    const connection = this.#connection;
    this.#decided = true;
    if (connection.listener === null) return;
    connection.owner = null;
    if (connection.state !== State.Closed) refuseHeld(connection, connection.held ? code : 'ECONNREFUSED');
    else connection.received.clear();
  }
}
