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

export type UdpSocketEvents = {
  close: [];
  connect: [];
  error: [error: Error];
  listening: [];
  message: [message: Buffer, remote: UdpRemoteInfo];
};

/** A UDP socket with the interface of Node's `dgram.Socket`. `stack.createSocket` makes one. */
export class UdpSocket extends EventEmitter<UdpSocketEvents> {
  readonly type: UdpSocketType;
  readonly #ip: IpHost;
  readonly #endpoint: UdpEndpoint;
  readonly #family: Family;
  readonly #lookup: NonNullable<UdpSocketOptions['lookup']>;
  readonly #signal: AbortSignal | undefined;
  readonly #turns = new EventTurns(this, 'message');
  /** The calls that wait for a bind to a host name; null if none is under way. */
  #afterBind: (() => void)[] | null = null;
  #connecting = false;
  #tellsLocal = false;
  #closing: Promise<void> | null = null;
  readonly #processHold = new ProcessHold();
  /** Whether a bind has succeeded, and the socket has not been closed since. */
  #listening = false;
  #referenced = true;
  #recvBufferSize = 212_992;
  /** The last addresses that were parsed and formatted, since most sockets keep talking to one peer. */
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

  /** As `bind`, for an IP address and not a name. It throws if that fails, and returns the address. */
  bindSync(options: UdpBindOptions = {}): AddressInfo {
    this.#checkUnbound();
    requireLiteral('options.address', options.address);
    this.#bind(options, undefined, (failure) => {
      throw failure;
    });
    return this.address();
  }

  connect(port: number, address?: string, callback?: (error?: Error) => void): void;
  connect(port: number, callback: (error?: Error) => void): void;
  connect(port: number, ...args: unknown[]): void {
    const callback = takeCallback<(error?: Error) => void>(args);
    this.#connect(port, args[0], callback, (failure) =>
      callback === undefined ? this.#report(failure) : process.nextTick(callback, failure),
    );
  }

  /** As `connect`, for an IP address and not a name. It throws if that fails. */
  connectSync(port: number, address?: string): void {
    requireLiteral('address', address);
    if (this.#running().port === 0) this.bindSync();
    this.#connect(port, address, undefined, (failure) => {
      throw failure;
    });
  }

  disconnect(): void {
    this.#peer();
    this.#endpoint.disconnect();
  }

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
   * Sends to `remote.address` and `port` from `remote.localAddress` and `localPort`. Given the second argument of a
   * `message` event, a socket bound with `anyAddress` or `anyPort` thus answers as the host that was asked.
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

  address(): AddressInfo {
    const { local, source, peer, port } = this.#bound('getsockname');
    return this.#describe(
      local?.address ?? source ?? UNSPECIFIED[this.#family],
      local?.zone || (peer?.zone ?? 0),
      port,
    );
  }

  remoteAddress(): AddressInfo {
    const { address, zone, port } = this.#peer();
    return this.#describe(address, zone, port);
  }

  setBroadcast(flag: boolean): void {
    this.#bound('setBroadcast').broadcast = Boolean(flag);
  }

  setTTL(ttl: number): number {
    checkTtl(ttl, 1, 'setTTL');
    this.#bound('setTTL').ttl = ttl;
    return ttl;
  }

  setMulticastTTL(ttl: number): number {
    checkTtl(ttl, 0, 'setMulticastTTL');
    this.#bound('setMulticastTTL').multicastTtl = ttl;
    return ttl;
  }

  setMulticastLoopback(flag: boolean): boolean {
    this.#bound('setMulticastLoopback').multicastLoopback = Boolean(flag);
    return flag;
  }

  /** Takes one of the interface's addresses, or `::%name`. */
  setMulticastInterface(multicastInterface: string): void {
    const syscall = 'setMulticastInterface';
    this.#running();
    const via = this.#interfaceOf(multicastInterface, syscall, 'EADDRNOTAVAIL');
    this.#bound(syscall).multicastZone = via?.index ?? 0;
  }

  addMembership(group: string, multicastInterface?: string): void {
    this.#membership('add', 'addMembership', undefined, group, multicastInterface);
  }

  dropMembership(group: string, multicastInterface?: string): void {
    this.#membership('drop', 'dropMembership', undefined, group, multicastInterface);
  }

  addSourceSpecificMembership(source: string, group: string, multicastInterface?: string): void {
    this.#membership('add', 'addSourceSpecificMembership', String(source), group, multicastInterface);
  }

  dropSourceSpecificMembership(source: string, group: string, multicastInterface?: string): void {
    this.#membership('drop', 'dropSourceSpecificMembership', String(source), group, multicastInterface);
  }

  /** Only remembered: datagrams are handed over as they arrive, and never wait in a buffer. */
  setRecvBufferSize(size: number): void {
    this.#recvBufferSize = checkBufferSize(size);
  }

  getRecvBufferSize(): number {
    return this.#recvBufferSize;
  }

  /** Bounds the datagrams that wait for a busy link. Beyond it, `send` fails with ENOBUFS. */
  setSendBufferSize(size: number): void {
    this.#endpoint.queue.limit = checkBufferSize(size);
  }

  getSendBufferSize(): number {
    return this.#endpoint.queue.limit;
  }

  getSendQueueSize(): number {
    return this.#endpoint.queue.bytes;
  }

  getSendQueueCount(): number {
    return this.#endpoint.queue.count;
  }

  ref(): this {
    this.#referenced = true;
    this.#processHold.set(this.#listening);
    return this;
  }

  unref(): this {
    this.#referenced = false;
    this.#processHold.set(false);
    return this;
  }

  /** Unlike `dgram`'s, it may be called twice. Datagrams that still wait for the link fail with ECANCELED. */
  close(callback?: () => void): this {
    const closing = this.#shut();
    if (typeof callback === 'function') closing.then(() => process.nextTick(() => callback.call(this)));
    return this;
  }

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
   * An 'error' without a listener would end the process just because a card was closed, so it is emitted only with one.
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
    if (this.#turns.mustWait) this.#turns.later(this.#emitMessage, payload, remote);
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

  /** Resolves a destination once the socket is bound. No address, or the unspecified one, means this host. */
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

  /** Throws unless `text` is an IP address of the socket's type. */
  #literal(text: string, syscall: string, port?: number): ZonedAddress {
    for (const known of this.#parsed) if (known.text === text) return known.result;
    const result = parseZoned(this.#ip, text);
    if (result === null || text.includes(':') !== (this.#family === 6))
      throw socketError('EINVAL', syscall, text, port);
    // A zone is looked up every time: its name may pass to another interface.
    if (result.zone === 0) this.#parsed = [{ text, result }, ...this.#parsed.slice(0, 1)];
    return result;
  }

  /** The interface that an address stands for; null for the unspecified one. */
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
