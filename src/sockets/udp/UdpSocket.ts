import { lookup } from 'node:dns';
import { EventEmitter } from 'node:events';
import { type AddressInfo, isIPv4 } from 'node:net';
import { throwLater } from '../../base/callbacks.js';
import { checkSignal, checkType, parsePort } from '../../base/checks.js';
import { codedError, type ErrorCode, socketError } from '../../base/errors.js';
import { type OptionNames, warnOfUnknownOptions } from '../../base/options.js';
import { ProcessHold } from '../../base/ProcessHold.js';
import { interfaceNamed } from '../../stack/configuration.js';
import type { IpHost } from '../../stack/ip/IpHost.js';
import type { IpInterface } from '../../stack/ip/IpInterface.js';
import { formatZoned, parseZoned, type ZonedAddress } from '../../stack/ip/zones.js';
import type { Arrival } from '../../stack/transport.js';
import { type Datagram, type UdpAddress, UdpEndpoint } from '../../stack/udp/UdpEndpoint.js';
import type { UdpLayer } from '../../stack/udp/UdpLayer.js';
import { type Family, LOOPBACK, UNSPECIFIED } from '../../wire/addresses.js';
import { IpAddress } from '../../wire/IpAddress.js';
import { EventTurns } from '../EventTurns.js';
import {
  alreadyConnected,
  checkBufferSize,
  checkTtl,
  errorOf,
  parseHost,
  parseMessage,
  parseSend,
  requireLiteral,
  type SendArguments,
  takeCallback,
} from './arguments.js';
import type {
  UdpBindOptions,
  UdpMessage,
  UdpRemoteInfo,
  UdpSendCallback,
  UdpSocketOptions,
  UdpSocketType,
} from './types.js';

const SOCKET_OPTIONS: OptionNames<UdpSocketOptions> = {
  type: true,
  reuseAddr: true,
  ipv6Only: true,
  recvBufferSize: true,
  sendBufferSize: true,
  lookup: true,
  signal: true,
};
const BIND_OPTIONS: OptionNames<UdpBindOptions> = {
  port: true,
  address: true,
  exclusive: true,
  anyAddress: true,
  anyPort: true,
  interface: true,
  localInfo: true,
};

type Formatted = ZonedAddress & { text: string };

/** The events of a `UdpSocket`, with the arguments of each. */
export type UdpSocketEvents = {
  /** The socket has closed. */
  close: [];
  /** A `connect` call has succeeded. */
  connect: [];
  /**
   * An operation has failed, an ICMP error about the connected peer has arrived, or the socket is about to close
   * because it has lost its address, route or interface.
   */
  error: [error: Error];
  /** The socket has been bound. */
  listening: [];
  /** A datagram has arrived. The listener may keep the Buffer. */
  message: [message: Buffer, remote: UdpRemoteInfo];
};

/**
 * A UDP socket with the methods, events and error codes of Node's `dgram.Socket`. `stack.createSocket` creates one. It
 * differs from `dgram` in these ways:
 *
 * - Datagrams are emitted as they arrive. A listener that stays attached may get several before promise callbacks run,
 *   but a loop of `await once(socket, 'message')` misses none.
 * - A connected socket emits `error` for every ICMP error about its peer, including `EHOSTUNREACH`, and stays open. As
 *   in Node, an unconnected socket gets no ICMP errors.
 * - The socket closes if it loses its address, the route to its peer or the last interface. It first emits the cause as
 *   `error`, but only if that event has a listener.
 * - Given an IP address, `bind`, `connect` and `send` act at once. Only their events and callbacks are deferred.
 * - There is no `sendto` method, and there are no `fd`, `reusePort` or block list options.
 */
export class UdpSocket extends EventEmitter<UdpSocketEvents> {
  /** The type that the socket was created with. */
  readonly type: UdpSocketType;
  readonly #ip: IpHost;
  readonly #endpoint: UdpEndpoint;
  readonly #family: Family;
  readonly #lookup: NonNullable<UdpSocketOptions['lookup']>;
  readonly #signal: AbortSignal | undefined;
  readonly #turns = new EventTurns(this);
  /** The calls that are waiting for `bind` to resolve a host name, or null if no such bind is in progress. */
  #afterBind: (() => void)[] | null = null;
  #connecting = false;
  #tellsLocal = false;
  #closing: Promise<void> | null = null;
  readonly #processHold = new ProcessHold();
  /** Whether a bind has succeeded, and the socket has not been closed since. */
  #listening = false;
  #referenced = true;
  #recvBufferSize = 212_992;
  /** Caches of the addresses that were last parsed and formatted, since most sockets keep talking to one peer. */
  #parsed: { text: string; result: ZonedAddress }[] = [];
  #sender: Formatted | null = null;
  #receiver: Formatted | null = null;

  /** @internal */
  constructor(
    layer: UdpLayer,
    options: UdpSocketOptions,
    defaultLookup: NonNullable<UdpSocketOptions['lookup']> = lookup,
  ) {
    super();
    if (options?.type !== 'udp4' && options?.type !== 'udp6') {
      throw codedError('ERR_SOCKET_BAD_TYPE', 'Bad socket type specified. Valid types are: udp4, udp6', TypeError);
    }
    warnOfUnknownOptions('A UDP socket', options, SOCKET_OPTIONS);
    const { type, reuseAddr = false, ipv6Only = false, recvBufferSize, sendBufferSize, signal } = options;
    if (options.lookup !== undefined) checkType('lookup', options.lookup, 'function');
    checkSignal(signal);
    if (recvBufferSize) checkType('options.recvBufferSize', recvBufferSize, 'number');
    if (sendBufferSize) checkType('options.sendBufferSize', sendBufferSize, 'number');
    for (const size of [recvBufferSize, sendBufferSize]) checkBufferSize(size ?? 0);
    this.type = type;
    this.#ip = layer.host;
    this.#family = type === 'udp4' ? 4 : 6;
    this.#lookup = options.lookup ?? defaultLookup;
    this.#signal = signal;
    const owner = {
      received: this.#received.bind(this),
      refused: (code: ErrorCode) => this.#turns.later(this.#emitRefusal, code),
      failed: this.#failed.bind(this),
    };
    this.#endpoint = new UdpEndpoint(layer, owner, type === 'udp4' || ipv6Only ? [this.#family] : [4, 6], reuseAddr);
    if (recvBufferSize) this.setRecvBufferSize(recvBufferSize);
    if (sendBufferSize) this.setSendBufferSize(sendBufferSize);
    if (signal?.aborted) this.#shut();
    else signal?.addEventListener('abort', this.#shut);
  }

  /**
   * Binds the socket, as in `dgram`, and emits `listening`. A bound socket keeps the process alive unless `unref` is
   * called. The socket emits `error` with `EADDRINUSE` if the port is taken or no ephemeral port is free, and with
   * `EADDRNOTAVAIL` if the stack does not have the address.
   */
  bind(port?: number, address?: string, callback?: () => void): this;
  bind(portOrOptions?: number | UdpBindOptions, callback?: () => void): this;
  bind(callback?: () => void): this;
  bind(...args: unknown[]): this {
    this.#checkUnbound();
    const callback = takeCallback<() => void>(args);
    const given = typeof args[0] === 'object' && args[0] !== null ? args[0] : { port: args[0], address: args[1] };
    this.#bind(given as UdpBindOptions, callback, (failure) => this.#report(failure));
    return this;
  }

  /** Binds the socket synchronously, and returns the bound address. It takes no host names, and throws on failure. */
  bindSync(options: UdpBindOptions = {}): AddressInfo {
    this.#checkUnbound();
    requireLiteral('options.address', options.address);
    this.#bind(options, undefined, (failure) => {
      throw failure;
    });
    return this.address();
  }

  /**
   * Sets the only peer that the socket sends to and receives from, as in `dgram`, and emits `connect`. `address`
   * defaults to the stack's loopback address.
   */
  connect(port: number, address?: string, callback?: (error?: Error) => void): void;
  connect(port: number, callback: (error?: Error) => void): void;
  connect(port: number, ...args: unknown[]): void {
    const callback = takeCallback<(error?: Error) => void>(args);
    this.#connect(port, args[0], callback, (failure) =>
      callback === undefined ? this.#report(failure) : process.nextTick(callback, failure),
    );
  }

  /** Connects the socket synchronously. It takes no host names, and throws on failure. */
  connectSync(port: number, address?: string): void {
    requireLiteral('address', address);
    if (this.#running().port === 0) this.bindSync();
    this.#connect(port, address, undefined, (failure) => {
      throw failure;
    });
  }

  /** Removes the peer that `connect` set, as in `dgram`. Throws `ERR_SOCKET_DGRAM_NOT_CONNECTED` if there is none. */
  disconnect(): void {
    this.#peer();
    this.#endpoint.disconnect();
  }

  /**
   * Sends a datagram, as in `dgram`. While the link is full or the next hop is being resolved, datagrams may wait in
   * the socket's send buffer, in a separate queue for each destination.
   *
   * The callback gets `ENOBUFS` if the send buffer is full or the mbuf pool is empty, `ENETUNREACH` if there is no
   * route, `EACCES` for a broadcast without `setBroadcast`, and `EMSGSIZE` if the payload exceeds 65,507 bytes in IPv4
   * or 65,527 bytes in IPv6.
   */
  send(message: UdpMessage, callback?: UdpSendCallback): void;
  send(message: UdpMessage, port: number, callback?: UdpSendCallback): void;
  send(message: UdpMessage, port: number, address?: string, callback?: UdpSendCallback): void;
  send(message: UdpMessage, offset: number, length: number, callback?: UdpSendCallback): void;
  send(message: UdpMessage, offset: number, length: number, port: number, callback?: UdpSendCallback): void;
  send(
    message: UdpMessage,
    offset: number,
    length: number,
    port: number,
    address?: string,
    callback?: UdpSendCallback,
  ): void;
  send(message: UdpMessage, ...args: unknown[]): void {
    this.#send(parseSend(message, args, this.#running().peer !== null), null);
  }

  /**
   * Sends a datagram to `remote.address` and `remote.port`, from `remote.localAddress` and `remote.localPort`. Pass the
   * second argument of a `message` event as `remote`. A socket that is bound with `anyAddress`, `anyPort` or
   * `localInfo` then answers from the address and port that the client sent to.
   */
  reply(
    message: UdpMessage,
    remote: Pick<UdpRemoteInfo, 'address' | 'port' | 'localAddress' | 'localPort'>,
    callback?: UdpSendCallback,
  ): void {
    const { port: ownPort, anyPort } = this.#bound('send');
    const call = {
      payload: parseMessage(message),
      port: parsePort(remote.port, 1),
      host: parseHost(remote.address),
      callback,
    };
    const port = parsePort(remote.localPort ?? ownPort, 1);
    if (port !== ownPort && !anyPort) throw socketError('EADDRNOTAVAIL', 'send', remote.localAddress, port);
    const local = remote.localAddress === undefined ? null : this.#literal(remote.localAddress, 'send');
    this.#send(call, { local, port });
  }

  /** Returns the socket's local address, family and port, as in `dgram`. Throws `EBADF` if the socket is not bound. */
  address(): AddressInfo {
    const { local, source, peer, port } = this.#bound('getsockname');
    return this.#describe(
      local?.address ?? source ?? UNSPECIFIED[this.#family],
      local?.zone || (peer?.zone ?? 0),
      port,
    );
  }

  /** Returns the connected peer, as in `dgram`. Throws `ERR_SOCKET_DGRAM_NOT_CONNECTED` if there is none. */
  remoteAddress(): AddressInfo {
    const { address, zone, port } = this.#peer();
    return this.#describe(address, zone, port);
  }

  /** Allows or forbids sending to broadcast addresses, as in `dgram`. The socket must be bound. */
  setBroadcast(flag: boolean): void {
    this.#bound('setBroadcast').broadcast = Boolean(flag);
  }

  /**
   * Sets the TTL of datagrams that are not multicast, from 1 to 255 hops. The default is 64. The socket must be bound.
   */
  setTTL(ttl: number): number {
    checkTtl(ttl, 1, 'setTTL');
    this.#bound('setTTL').ttl = ttl;
    return ttl;
  }

  /** Sets the TTL of multicast datagrams, from 0 to 255 hops. The default is 1. The socket must be bound. */
  setMulticastTTL(ttl: number): number {
    checkTtl(ttl, 0, 'setMulticastTTL');
    this.#bound('setMulticastTTL').multicastTtl = ttl;
    return ttl;
  }

  /** Sets whether the stack's own sockets receive this socket's multicast datagrams, as they do by default. */
  setMulticastLoopback(flag: boolean): boolean {
    this.#bound('setMulticastLoopback').multicastLoopback = Boolean(flag);
    return flag;
  }

  /** Sets the outgoing interface for multicast. Give one of the interface's addresses, or its name as `::%tap0`. */
  setMulticastInterface(multicastInterface: string): void {
    const syscall = 'setMulticastInterface';
    this.#running();
    const via = this.#interfaceOf(multicastInterface, syscall, 'EADDRNOTAVAIL');
    this.#bound(syscall).multicastZone = via?.index ?? 0;
  }

  /**
   * Joins a multicast group, as in `dgram`. `multicastInterface` is one of the interface's addresses, or its name as
   * `::%tap0`. The call throws `ENOBUFS` if the socket has 1,024 memberships or the interface has 1,024 groups.
   */
  addMembership(group: string, multicastInterface?: string): void {
    this.#membership('add', 'addMembership', undefined, group, multicastInterface);
  }

  /** Leaves a group that `addMembership` joined. Throws `EADDRNOTAVAIL` if the socket has no such membership. */
  dropMembership(group: string, multicastInterface?: string): void {
    this.#membership('drop', 'dropMembership', undefined, group, multicastInterface);
  }

  /** Joins a multicast group for datagrams from `source` only, as in `dgram`. */
  addSourceSpecificMembership(source: string, group: string, multicastInterface?: string): void {
    this.#membership('add', 'addSourceSpecificMembership', String(source), group, multicastInterface);
  }

  /** Removes a membership that `addSourceSpecificMembership` added. */
  dropSourceSpecificMembership(source: string, group: string, multicastInterface?: string): void {
    this.#membership('drop', 'dropSourceSpecificMembership', String(source), group, multicastInterface);
  }

  /** Stores a size in bytes, which has no effect: datagrams are emitted as they arrive, and have no receive buffer. */
  setRecvBufferSize(size: number): void {
    this.#recvBufferSize = checkBufferSize(size);
  }

  /** Returns the stored receive buffer size in bytes. The default is 212,992. */
  getRecvBufferSize(): number {
    return this.#recvBufferSize;
  }

  /**
   * Sets the number of bytes that may wait for a full link or an unresolved neighbour. Each waiting datagram counts 256
   * bytes more than its payload. When the buffer is full, `send` fails with `ENOBUFS`.
   */
  setSendBufferSize(size: number): void {
    this.#endpoint.queue.limit = checkBufferSize(size);
  }

  /** Returns the size of the send buffer in bytes. The default is 16 MiB. */
  getSendBufferSize(): number {
    return this.#endpoint.queue.limit;
  }

  /** Returns the number of payload bytes that are waiting in the send buffer. */
  getSendQueueSize(): number {
    return this.#endpoint.queue.bytes;
  }

  /** Returns the number of datagrams that are waiting in the send buffer. */
  getSendQueueCount(): number {
    return this.#endpoint.queue.count;
  }

  /** Makes the socket keep the process alive while it is bound, which is the default. */
  ref(): this {
    this.#referenced = true;
    this.#processHold.set(this.#listening);
    return this;
  }

  /** Lets the process exit even though the socket is bound. */
  unref(): this {
    this.#referenced = false;
    this.#processHold.set(false);
    return this;
  }

  /**
   * Closes the socket, which then emits `close`. Datagrams that are still in the send buffer fail with `ECANCELED`.
   * Unlike in `dgram`, it is safe to call this method twice.
   */
  close(callback?: () => void): this {
    const closing = this.#shut();
    if (typeof callback === 'function') closing.then(() => process.nextTick(() => callback.call(this)));
    return this;
  }

  /** Closes the socket and resolves when it has closed, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.#shut();
  }

  readonly #shut = (): Promise<void> => {
    if (this.#closing !== null) return this.#closing;
    this.#closing = new Promise((resolve) => {
      this.#endpoint.close();
      process.nextTick(() => {
        resolve();
        this.emit('close');
      });
    });
    this.#listening = false;
    this.#processHold.set(false);
    this.#signal?.removeEventListener('abort', this.#shut);
    return this.#closing;
  };

  /**
   * Closes a socket that can no longer work. The cause is emitted only if `error` has a listener, because an unhandled
   * `error` event would end the process just because a card was closed.
   */
  #failed(cause: Error | null): void {
    if (cause !== null && this.listenerCount('error') > 0) this.#report(cause);
    this.#shut();
  }

  #checkUnbound(): void {
    if (this.#running().port !== 0 || this.#afterBind) {
      throw codedError('ERR_SOCKET_ALREADY_BOUND', 'Socket is already bound');
    }
  }

  #bind(options: UdpBindOptions, callback: (() => void) | undefined, failed: (error: Error) => void): void {
    const endpoint = this.#endpoint;
    warnOfUnknownOptions('bind()', options, BIND_OPTIONS);
    const { anyAddress = false, anyPort = false, ...where } = options;
    const port = parsePort(where.port ?? 0, 0);
    const host = parseHost(where.address) || UNSPECIFIED[this.#family].toString();
    endpoint.device = where.interface === undefined ? 0 : interfaceNamed(this.#ip, where.interface).index;
    this.#tellsLocal = Boolean(anyAddress || anyPort || where.localInfo);
    const waiting: (() => void)[] = [];
    this.#afterBind = waiting;
    this.#resolve(host, 'bind', port, (at) => {
      this.#afterBind = null;
      const failure = at instanceof Error ? at : errorOf(endpoint.bind(at, anyAddress, anyPort), 'bind', host, port);
      if (failure !== null) return failed(failure);
      this.#listening = true;
      this.#processHold.set(this.#referenced);
      this.#announce('listening', callback);
      for (const call of waiting) call();
    });
  }

  #connect(port: number, address: unknown, callback: (() => void) | undefined, failed: (error: Error) => void): void {
    const endpoint = this.#running();
    const remotePort = parsePort(port, 1);
    const host = parseHost(address);
    if (endpoint.peer !== null || this.#connecting) throw alreadyConnected();
    this.#connecting = true;
    this.#toRemote(host, 'connect', remotePort, (peer) => {
      this.#connecting = false;
      const failure = peer instanceof Error ? peer : errorOf(endpoint.connect(peer), 'connect', host, remotePort);
      if (failure === null) this.#announce('connect', callback);
      else failed(failure);
    });
  }

  #report(error: Error): void {
    process.nextTick(() => this.emit('error', error));
  }

  #announce(event: 'listening' | 'connect', callback: (() => void) | undefined): void {
    if (callback !== undefined) this.once(event, callback);
    process.nextTick(() => this.#closing === null && this.emit(event));
  }

  #received(payload: Buffer, { source, destination, interfaceIndex }: Arrival, from: number, to: number): void {
    const family = this.#family === 4 ? 'IPv4' : 'IPv6';
    this.#sender = this.#reformat(this.#sender, source, interfaceIndex);
    const remote: UdpRemoteInfo = {
      address: this.#sender.text,
      family,
      port: from,
      size: payload.length,
    };
    if (this.#tellsLocal) {
      this.#receiver = this.#reformat(this.#receiver, destination, interfaceIndex);
      remote.localAddress = this.#receiver.text;
      remote.localPort = to;
    }
    if (this.#turns.mustWait('message')) this.#turns.later(this.#emitMessage, payload, remote);
    else this.#emitMessage(payload, remote);
  }

  readonly #emitRefusal = (code: ErrorCode): void => {
    if (this.#closing === null) this.emit('error', socketError(code, 'recvmsg'));
  };

  readonly #emitMessage = (payload: Buffer, remote: UdpRemoteInfo): void => {
    try {
      if (this.#closing === null) this.emit('message', payload, remote);
    } catch (error) {
      throwLater(error);
    }
  };

  #send({ payload, port, host, callback }: SendArguments, from: Datagram['from']): void {
    const finish = (error: Error | null): void => {
      if (callback !== undefined) process.nextTick(callback, error, error === null ? payload.length : 0);
    };
    const transmit = (to: UdpAddress | Error): void => {
      if (to instanceof Error) {
        if (callback === undefined) this.#report(to);
        else finish(to);
        return;
      }
      this.#endpoint.send({ payload, to, from, done: (code) => finish(errorOf(code, 'send', host, port)) });
    };
    const { peer } = this.#endpoint;
    if (port === 0 && peer !== null) transmit(peer);
    else this.#toRemote(host, 'send', port, transmit);
  }

  /** Resolves a destination once the socket is bound. An empty or unspecified address means the stack's loopback. */
  #toRemote(host: string, syscall: string, port: number, then: (remote: UdpAddress | Error) => void): void {
    if (this.#endpoint.port === 0 && this.#afterBind === null) this.bind();
    if (this.#afterBind !== null) {
      this.#afterBind.push(() => this.#toRemote(host, syscall, port, then));
      return;
    }
    if (this.#endpoint.port === 0) {
      then(socketError('EAGAIN', syscall, host, port));
      return;
    }
    this.#resolve(host || LOOPBACK[this.#family].toString(), syscall, port, (to) => {
      then(to instanceof Error || !to.address.isUnspecified ? to : { ...to, address: LOOPBACK[to.address.family] });
    });
  }

  /** Calls `then` at once for an IP address, and after a lookup for a name, unless the socket has closed by then. */
  #resolve(host: string, syscall: string, port: number, then: (result: UdpAddress | Error) => void): void {
    const finish = (text: string): void => {
      let parsed: ZonedAddress;
      try {
        parsed = this.#literal(text, syscall, port);
      } catch (error) {
        then(error as Error);
        return;
      }
      then({ address: parsed.address, zone: parsed.zone, port });
    };
    if (this.#parsed.some(({ text }) => text === host) || host.includes(':') || isIPv4(host)) {
      finish(host);
      return;
    }
    this.#lookup(host, { family: this.#family }, (error, address) => {
      if (this.#closing !== null) return;
      if (error) then(error);
      else finish(address);
    });
  }

  /** Parses an IP address, and throws `EINVAL` unless `text` is an address of the socket's family. */
  #literal(text: string, syscall: string, port?: number): ZonedAddress {
    for (const known of this.#parsed) if (known.text === text) return known.result;
    const result = parseZoned(this.#ip, text);
    if (result === null || text.includes(':') !== (this.#family === 6))
      throw socketError('EINVAL', syscall, text, port);
    // An address with a zone is not cached, because the zone's name may later refer to another interface.
    if (result.zone === 0) this.#parsed = [{ text, result }, ...this.#parsed.slice(0, 1)];
    return result;
  }

  /** Returns the interface that an address or its zone identifies, or null for the unspecified address. */
  #interfaceOf(text: string, syscall: string, missing: ErrorCode): IpInterface | null {
    const parsed = parseZoned(this.#ip, parseHost(text));
    if (parsed === null) throw socketError('EINVAL', syscall);
    if (parsed.zone === 0 && parsed.address.isUnspecified) return null;
    const via = this.#ip.interfaceAt(parsed.zone) ?? this.#ip.ownerOf(parsed.address);
    if (via === null) throw socketError(missing, syscall);
    return via;
  }

  #membership(change: 'add' | 'drop', syscall: string, from: string | undefined, to: string, where?: string): void {
    const endpoint = this.#running();
    if (!to) throw codedError('ERR_MISSING_ARGS', 'The "multicastAddress" argument must be specified', TypeError);
    const group = IpAddress.tryParse(to);
    const source = from === undefined ? null : IpAddress.tryParse(from);
    const wrongSource = from !== undefined && source?.family !== group?.family;
    if (!group?.isMulticast || group.family > this.#family || wrongSource) throw socketError('EINVAL', syscall);
    const via = (where ? this.#interfaceOf(where, syscall, 'ENODEV') : null) ?? this.#ip.defaultInterface(group);
    if (endpoint.port === 0 && this.#afterBind === null) this.bind();
    const code = via === null ? 'ENODEV' : endpoint.groups[change]({ group, via, source });
    if (code !== null) throw socketError(code, syscall);
  }

  #format(address: IpAddress, zone: number): string {
    return address.family === this.#family ? formatZoned(this.#ip, address, zone) : `::ffff:${address}`;
  }

  #reformat(last: Formatted | null, address: IpAddress, zone: number): Formatted {
    if (last?.zone === zone && last.address.equals(address)) return last;
    return { address: address.clone(), zone, text: this.#format(address, zone) };
  }

  #describe(address: IpAddress, zone: number, port: number): AddressInfo {
    return { address: this.#format(address, zone), family: `IPv${this.#family}`, port };
  }

  #running(): UdpEndpoint {
    if (this.#closing !== null) throw codedError('ERR_SOCKET_DGRAM_NOT_RUNNING', 'Not running');
    return this.#endpoint;
  }

  #bound(syscall: string): UdpEndpoint {
    if (this.#running().port === 0) throw socketError('EBADF', syscall);
    return this.#endpoint;
  }

  #peer(): UdpAddress {
    const { peer } = this.#running();
    if (peer === null) throw codedError('ERR_SOCKET_DGRAM_NOT_CONNECTED', 'Not connected');
    return peer;
  }
}
