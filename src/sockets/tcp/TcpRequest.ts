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
 * A SYN that has not been answered, as a server's `syn` event gives it. It emits `abort` if, without having been
 * refused, it will not become a socket: the peer has reset it or stays silent, time has run out, or the server closed.
 */
export class TcpRequest extends EventEmitter<{ abort: [] }> {
  readonly remoteAddress: string;
  readonly remotePort: number;
  readonly localAddress: string;
  readonly localPort: number;
  /** @internal What `accept` was given. */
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
   * Answers the SYN. The socket has `options` in addition to the server's, and goes to `listener` if there is one, and
   * else to the server's `connection` event. After `abort` it does nothing.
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
   * Makes the peer's `connect` fail with `code`: by a reset for the default, and else by an ICMP error. After `accept`
   * it resets the handshake, and once that is over it does nothing.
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
