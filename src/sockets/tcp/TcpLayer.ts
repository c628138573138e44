import { lookup as systemLookup } from 'node:dns';
import type { LookupFunction } from 'node:net';
import { addAbortSignal } from 'node:stream';
import type { Connection } from '../../stack/tcp/Connection.js';
import type { TcpCounters } from '../../stack/tcp/counters.js';
import { Engine } from '../../stack/tcp/Engine.js';
import { DEFAULT_LIMITS, type TcpLimits } from '../../stack/tcp/limits.js';
import type { IpLayer } from '../../stack/transport.js';
import { Protocol } from '../../wire/ip.js';
import { ACCEPT, CONNECT } from '../internals.js';
import { Handles } from './Handles.js';
import { checkNewSocketOptions, type TcpServerOptions, type TcpSocketOptions } from './options.js';
import { TcpServer } from './TcpServer.js';
import { TcpSocket } from './TcpSocket.js';

export type ConnectionListener = (socket: TcpSocket) => void;

/** Joins a stack to its TCP engine, and creates the stack's TCP sockets and servers. */
export class TcpLayer {
  readonly engine: Engine;
  readonly #handles: Handles;

  constructor(ip: IpLayer, limits: Partial<TcpLimits> = {}, lookup: LookupFunction = systemLookup) {
    this.#handles = new Handles(lookup);
    this.engine = new Engine(ip, { ...DEFAULT_LIMITS, ...limits });
    ip.register(Protocol.Tcp, this.engine);
  }

  /** Takes the arguments of `net.connect`. */
  connect(...args: unknown[]): TcpSocket {
    return TcpSocket[CONNECT](this.engine, this.#handles, args);
  }

  createSocket(options: TcpSocketOptions & { signal?: AbortSignal }): TcpSocket {
    checkNewSocketOptions(options);
    const socket = new TcpSocket(this.engine, this.#handles, options);
    return options.signal === undefined ? socket : addAbortSignal(options.signal, socket);
  }

  /** Creates a socket for an established connection that was not accepted by a `TcpServer`. */
  adopt(connection: Connection, options: TcpSocketOptions): TcpSocket {
    const socket = new TcpSocket(this.engine, this.#handles, options);
    socket[ACCEPT](connection, false);
    socket.read(0);
    return socket;
  }

  createServer(first?: TcpServerOptions | ConnectionListener, second?: ConnectionListener): TcpServer {
    const [options, listener] = typeof first === 'function' ? [{}, first] : [first ?? {}, second];
    const server = new TcpServer(this.engine, this.#handles, options);
    return listener === undefined ? server : server.on('connection', listener);
  }

  counters(): TcpCounters {
    const { events, table, listeners, sendMemory, receiveMemory, reassemblyMemory } = this.engine;
    return {
      ...events,
      connections: table.size,
      halfOpen: table.halfOpen,
      timeWait: table.timeWait,
      orphans: table.orphans,
      listeners: listeners.size,
      bufferedBytes: sendMemory.bytes + receiveMemory.bytes + reassemblyMemory.bytes,
    };
  }

  /** Closes every server and destroys every socket. Call it while IP can still send, so that peers get their resets. */
  close(): void {
    this.engine.close();
    this.#handles.close();
  }
}
