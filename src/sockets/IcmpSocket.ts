import { EventEmitter } from 'node:events';
import { isUint8Array } from 'node:util/types';
import { guarded } from '../base/callbacks.js';
import { checkType, wholeNumber } from '../base/checks.js';
import { codedError, invalidValue, socketError } from '../base/errors.js';
import { type Check, checkOptionValues, flag, oneOf, rejectUnknownOptions } from '../base/options.js';
import { interfaceNamed } from '../stack/configuration.js';
import { sendIcmp } from '../stack/icmp/send.js';
import type { IpArrival } from '../stack/ip/IpArrival.js';
import type { IcmpListener, IpHost } from '../stack/ip/IpHost.js';
import type { IpInterface } from '../stack/ip/IpInterface.js';
import { DEFAULT_TTL, IpPath } from '../stack/ip/IpPath.js';
import { formatZoned, parseZoned, type ZonedAddress } from '../stack/ip/zones.js';
import { isRoutable } from '../wire/addresses.js';
import { Icmp, icmpProtocol } from '../wire/icmp.js';
import { largestIpPayload } from '../wire/ip-header.js';

/** The options of `stack.createIcmpSocket`. */
export interface IcmpSocketOptions {
  /** The IP version: 4 for ICMP, or 6 for ICMPv6. */
  family: 4 | 6;
  /**
   * The ICMP types to receive, such as `[8]` for IPv4 echo requests.
   * @defaultValue All types.
   */
  types?: readonly number[];
  /**
   * The name of the only interface to receive from. It is also the preferred interface for sending.
   * @defaultValue All interfaces.
   */
  interface?: string;
  /**
   * Whether the socket also receives for, and may send from, unicast addresses that the stack does not own.
   * @defaultValue false
   */
  anyAddress?: boolean;
}

/** The addresses and the TTL of a received ICMP message. */
export interface IcmpRemoteInfo {
  /** The sender's address. A link-local address includes its zone, as in `fe80::1%tap0`. */
  address: string;
  /** The destination address of the message. */
  localAddress: string;
  /** The time to live or hop limit with which the message arrived. */
  ttl: number;
}

/**
 * A listener for an ICMP socket's `message` event. `message` starts at the ICMP header, and the listener may keep it.
 */
export type IcmpMessageListener = (message: Buffer, remote: IcmpRemoteInfo) => void;

const CHECKS: Record<keyof IcmpSocketOptions, Check> = {
  family: oneOf(4, 6),
  types: (types: number[]) => {
    if (!Array.isArray(types)) throw invalidValue('types must be a list of numbers, like [8]');
    for (const type of types) wholeNumber('A type', type, 0, 255);
  },
  interface: (name, option) => checkType(option, name, 'string'),
  anyAddress: flag,
};

const MOST_GROUPS = 16;

/**
 * A raw ICMP or ICMPv6 socket, which `stack.createIcmpSocket` creates. It emits `message` with a copy of each received
 * message, starting at the ICMP header. The stack still processes messages for its own addresses, so it still answers
 * pings. The socket does not keep the process alive.
 */
export class IcmpSocket extends EventEmitter<{ message: Parameters<IcmpMessageListener>; close: [] }> {
  readonly #ip: IpHost;
  readonly #options: IcmpSocketOptions;
  readonly #via: IpInterface | null;
  readonly #path: IpPath;
  readonly #listener: IcmpListener;
  /**
   * The functions that `close` calls. Each membership is keyed by its group and interface, and the `acceptForeign`
   * registration by the empty string.
   */
  readonly #holds = new Map<string, () => void>();

  /** @internal */
  constructor(ip: IpHost, options: IcmpSocketOptions) {
    super();
    checkOptionValues('An ICMP socket', options, CHECKS);
    CHECKS.family(options.family as never, 'family');
    this.#ip = ip;
    this.#options = { ...options };
    this.#via = options.interface === undefined ? null : interfaceNamed(ip, options.interface);
    this.#path = new IpPath(ip);
    this.#listener = {
      wants: (type, arrival) => this.#wants(type, arrival),
      input: (message, arrival) => guarded(() => this.emit('message', message, this.#describe(arrival))),
      close: () => this.close(),
    };
    ip.icmpListeners.add(this.#listener);
    if (options.anyAddress) this.#holds.set('', ip.acceptForeign(icmpProtocol(options.family)));
  }

  /**
   * Sends a copy of `message`, which starts at the ICMP header, with the checksum filled in. By default the stack
   * chooses `localAddress`, and `ttl` is 64.
   *
   * It throws `ENETUNREACH` if there is no route, `EADDRNOTAVAIL` if the socket may not send from `localAddress`,
   * `EMSGSIZE` if the message does not fit an IP packet, and `ENOBUFS` if the mbuf pool is empty.
   */
  send(message: Uint8Array, to: { address: string; localAddress?: string; ttl?: number }): void {
    const { family, anyAddress } = this.#options;
    const path = this.#path;
    if (!isUint8Array(message) || message.length < Icmp.HeaderLength) {
      throw invalidValue(`An ICMP message is a Uint8Array of at least ${Icmp.HeaderLength} bytes`);
    }
    rejectUnknownOptions('send()', to, { address: true, localAddress: true, ttl: true });
    const remote = this.#parse(to.address, 'send');
    const local = to.localAddress === undefined ? null : this.#parse(to.localAddress, 'send').address;
    const fail = (code: Parameters<typeof socketError>[0]) => socketError(code, 'send', to.address);
    path.ttl = wholeNumber('ttl', to.ttl ?? DEFAULT_TTL, 1, 255);
    if (message.length > largestIpPayload(family)) throw fail('EMSGSIZE');
    if (local !== null && !this.#ip.isLocal(local) && !(anyAddress && isRoutable(local))) throw fail('EADDRNOTAVAIL');
    if (!path.aim(remote.address, local, remote.zone || (this.#via?.index ?? 0))) throw fail('ENETUNREACH');
    if (sendIcmp(path, message)) return;
    this.#ip.drop(null, 'noBuffers');
    throw fail('ENOBUFS');
  }

  /**
   * Joins a multicast group until the socket closes. The interface is the one that the address's zone names, or else
   * the socket's `interface`, or else the one that the stack would send to the group on. A socket can join 16 groups;
   * after that the call throws `ENOBUFS`.
   */
  addMembership(group: string): void {
    const { address, zone } = this.#parse(group, 'addMembership');
    const via = this.#ip.interfaceAt(zone) ?? this.#via ?? this.#ip.defaultInterface(address);
    if (!address.isMulticast || via === null) throw socketError('EINVAL', 'addMembership', group);
    const key = `${address}%${via.index}`;
    if (this.#holds.has(key)) return;
    if (this.#holds.size - Number(this.#holds.has('')) >= MOST_GROUPS) throw socketError('ENOBUFS', 'addMembership');
    this.#holds.set(key, via.memberships.join(address));
  }

  /** Closes the socket, which then emits `close`. A second call does nothing. The socket also closes with its stack. */
  close(): void {
    if (!this.#ip.icmpListeners.delete(this.#listener)) return;
    for (const release of this.#holds.values()) release();
    process.nextTick(() => this.emit('close'));
  }

  #wants(type: number, { source, scope, via }: IpArrival): boolean {
    const { family, types, anyAddress = false } = this.#options;
    if (source.family !== family || (this.#via ?? via) !== via) return false;
    return (anyAddress || scope !== 'foreign') && (types?.includes(type) ?? true);
  }

  #describe({ source, destination, interfaceIndex, ttl }: IpArrival): IcmpRemoteInfo {
    const address = formatZoned(this.#ip, source, interfaceIndex);
    return { address, localAddress: formatZoned(this.#ip, destination, interfaceIndex), ttl };
  }

  #parse(text: string, syscall: string): ZonedAddress {
    if (!this.#ip.icmpListeners.has(this.#listener)) throw codedError('ERR_SOCKET_CLOSED', 'Socket is closed');
    const parsed = parseZoned(this.#ip, text);
    if (parsed?.address.family !== this.#options.family) throw socketError('EINVAL', syscall, text);
    return parsed;
  }
}
