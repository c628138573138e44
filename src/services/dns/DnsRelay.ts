import { createSocket } from 'node:dgram';
import { EventEmitter, once, setMaxListeners } from 'node:events';
import { connect } from 'node:net';
import { guarded } from '../../base/callbacks.js';
import { type Clock, systemClock } from '../../base/clock.js';
import { type Counts, count } from '../../base/counts.js';
import { codeOf, invalidValue } from '../../base/errors.js';
import { anything, between, type Check, callable, checkOptionValues, listOf } from '../../base/options.js';
import { ask, type Network, parseServer } from '../../sockets/dns/ask.js';
import type { Stack, TcpSocket, UdpRemoteInfo, UdpSocket } from '../../sockets/public.js';
import {
  buildAnswer,
  buildQuery,
  buildRefusal,
  chainOfAnswer,
  DNS_PORT,
  DnsCode,
  type DnsQuery,
  fitDatagram,
  frameMessage,
  messagesOf,
  nameOf,
  parseQuery,
  readdress,
} from '../../wire/dns.js';
import { IpAddress } from '../../wire/IpAddress.js';
import { nameMatches, parseNamePattern } from '../../wire/names.js';
import { SCREEN, START, UPSTREAM } from '../internals.js';
import { readResolvConf } from './resolv-conf.js';
import { givenSchedule, machineSchedule } from './schedule.js';

/** The options that decide how a DNS relay answers. A gateway's `dns` option takes them too. */
export interface DnsOptions {
  /**
   * Up to 8 upstream servers, each an address with an optional port. Each server has one second to answer before the
   * next is asked, and a query fails after four seconds.
   * @defaultValue The servers in /etc/resolv.conf, which is read for each query. The relay then follows that file and
   * `RES_OPTIONS` as the GNU C library does, including the options `timeout`, `attempts`, `rotate` and `use-vc`.
   */
  servers?: readonly string[];
  /**
   * Names that the relay answers itself, without asking a server. Each key is a name or a pattern such as
   * `*.example.test`, and each value is an address or a list of addresses.
   * @defaultValue No names.
   */
  hosts?: Readonly<Record<string, string | readonly string[]>>;
  /**
   * Decides whether a query is allowed, given its name and its type, such as `A`. Unless the function returns `true`,
   * the relay answers that the name does not exist (NXDOMAIN), and asks no server. The function must be synchronous:
   * returning a promise or throwing denies the query.
   * @defaultValue Every query is allowed.
   */
  filter?(name: string, type: string): boolean;
}

/** The options of `startDnsRelay`. */
export interface DnsRelayOptions extends DnsOptions {
  /**
   * The addresses of the stack on which the relay listens.
   * @defaultValue All addresses.
   */
  addresses?: readonly string[];
  /**
   * The UDP and TCP port on which the relay listens.
   * @defaultValue 53
   */
  port?: number;
  /**
   * The clock that times upstream queries. A test can pass a `ManualClock`.
   * @defaultValue Real time.
   */
  clock?: Clock;
}

/** One query and its outcome, as the `lookup` event reports it. */
export interface DnsLookup {
  /** The name that was queried, in lower case. */
  readonly name: string;
  /** The record type that was queried, such as `A` or `MX`. */
  readonly type: string;
  /** The IP address of the client that sent the query. */
  readonly client: string;
  /**
   * The outcome of the query:
   *
   * - `allowed`: an upstream server answered.
   * - `denied`: the filter or a gateway's rule refused the name, and the client got NXDOMAIN.
   * - `served`: the answer came from the `hosts` option.
   * - `failed`: the relay got no answer, for the reason in `error`, and the client got SERVFAIL.
   */
  readonly verdict: 'allowed' | 'denied' | 'served' | 'failed';
  /** The IPv4 and IPv6 addresses in the answer. */
  readonly addresses: readonly string[];
  /** The error code if the verdict is `failed`, and otherwise null. */
  readonly error: string | null;
  /**
   * On a gateway, the `deny` rule that stopped the lookup or the `allow` rule that let it pass. The property is absent
   * if no rule decided.
   */
  readonly rule?: string;
}

/** @internal Applies a gateway's rules to each name: before any server is asked, and again to the answer. */
export interface NameScreen {
  judgeQuestion(name: string): { allowed: boolean; rule?: string };
  judgeAnswer(
    name: string,
    targets: readonly string[],
    addresses: readonly IpAddress[],
  ): { allowed: boolean; rule?: string };
}

type InternalOptions = DnsRelayOptions & { [SCREEN]?: NameScreen; [UPSTREAM]?: Partial<Network> };

interface Outcome {
  readonly answer: Buffer;
  readonly verdict: DnsLookup['verdict'];
  readonly error?: string;
  readonly rule?: string;
}

const answered = new WeakSet<DnsLookup>();

/** @internal Returns whether the answer to this lookup had records of any type for the name. */
export function hasRecords(lookup: DnsLookup): boolean {
  return answered.has(lookup);
}

/** A snapshot of a DNS relay's counters. `allowed`, `denied`, `served` and `failed` count the queries by verdict. */
export interface DnsRelayCounters extends Record<DnsLookup['verdict'], number> {
  /** The current number of queries that are waiting for an upstream server. */
  pending: number;
  /**
   * The number of drops for each reason that has occurred:
   *
   * - `malformed`: a message was not a valid or supported query.
   * - `tooManyQueries`: 256 queries were already waiting for a server, so the client got SERVFAIL.
   * - `tooManyConnections`: 64 TCP clients were already connected, so the connection was reset.
   * - `connectionFailed`: a client's TCP connection ended with an error.
   * - `filterFailed`: the filter threw an error, or returned a promise that rejected.
   * - `sendFailed`: a UDP answer could not be sent.
   */
  drops: Record<string, number>;
}

const MOST_PENDING = 256;
const MOST_CONNECTIONS = 64;
/** The number of milliseconds after which an idle TCP connection is closed. */
const IDLE = 10_000;
/** The TTL of answers from the `hosts` option, in seconds. */
const OWN_TTL = 60;

function denial(query: DnsQuery, rule?: string): Outcome {
  return { answer: buildAnswer(query, DnsCode.NoSuchName), verdict: 'denied', rule };
}

/** Parses the `hosts` option into a list with the most specific pattern first. */
function parseHosts(hosts: NonNullable<DnsOptions['hosts']>): [pattern: string, addresses: IpAddress[]][] {
  if (typeof hosts !== 'object' || hosts === null || Symbol.iterator in hosts) {
    throw invalidValue("hosts must be an object like { 'api.test': '192.0.2.1' }");
  }
  const rank = (pattern: string) => (pattern.startsWith('*') ? -pattern.length : Number.MIN_SAFE_INTEGER);
  return Object.entries(hosts)
    .map(([name, given]): [string, IpAddress[]] => [parseNamePattern(name), [given].flat().map(IpAddress.parse)])
    .sort(([a], [b]) => rank(a) - rank(b));
}

export const DNS_CHECKS: Record<keyof DnsOptions, Check> = {
  servers: listOf(parseServer, 8),
  hosts: parseHosts,
  filter: callable,
};

const CHECKS: Record<keyof DnsRelayOptions, Check> = {
  ...DNS_CHECKS,
  addresses: listOf(IpAddress.parse, 256),
  port: between(1, 0xffff),
  clock: anything,
};

/**
 * A DNS forwarder that listens on a stack over UDP and TCP, and queries upstream servers through the network of the
 * machine that it runs on. `startDnsRelay` creates one. It emits `lookup` for each query, before it sends the answer.
 *
 * Only the question and its flags are passed upstream. If an answer over UDP would exceed the client's size limit or
 * 1,232 bytes, the relay sends the records that fit and marks the answer as truncated, so that the client retries over
 * TCP. Up to 256 queries may wait for a server. Up to 64 TCP clients may be connected, and a connection is closed after
 * 10 s of idleness. The relay keeps no cache, and does not read /etc/hosts.
 */
export class DnsRelay extends EventEmitter<{ lookup: [lookup: DnsLookup] }> {
  readonly #network: Network;
  readonly #servers: DnsOptions['servers'];
  readonly #hosts: ReturnType<typeof parseHosts>;
  readonly #filter: DnsOptions['filter'];
  readonly #screen: NameScreen | undefined;
  readonly #closing = new AbortController();
  readonly #listeners: AsyncDisposable[] = [];
  readonly #clients = new Set<TcpSocket>();
  readonly #counts = { allowed: 0, denied: 0, served: 0, failed: 0, pending: 0 };
  readonly #drops: Counts = {};
  /** The upstream queries in progress, keyed by client and query. */
  readonly #inquiries = new Map<string, Promise<Buffer>>();
  #asked = 0;

  private constructor(options: InternalOptions) {
    super();
    const { servers, hosts = {}, filter, clock = systemClock } = options;
    this.#network = { clock, createSocket, connect, ...options[UPSTREAM] };
    this.#servers = servers?.slice();
    this.#hosts = parseHosts(hosts);
    this.#filter = filter;
    this.#screen = options[SCREEN];
    setMaxListeners(0, this.#closing.signal);
  }

  /** @internal */
  static async [START](stack: Stack, options: DnsRelayOptions): Promise<DnsRelay> {
    checkOptionValues('A DNS relay', options, CHECKS);
    const { addresses = ['0.0.0.0', '::'], port = DNS_PORT } = options;
    const relay = new DnsRelay(options);
    try {
      for (const address of addresses) await relay.#listen(stack, address, port);
    } catch (error) {
      await relay.close();
      throw error;
    }
    return relay;
  }

  /** Returns a snapshot of the relay's counters. */
  counters(): DnsRelayCounters {
    return { ...this.#counts, drops: { ...this.#drops } };
  }

  /** Stops listening, closes the clients' connections and cancels pending queries. The stack stays open. */
  async close(): Promise<void> {
    this.#closing.abort();
    for (const client of this.#clients) client.destroy();
    await Promise.all(this.#listeners.splice(0).map((listener) => listener[Symbol.asyncDispose]()));
  }

  /** Calls `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #listen(stack: Stack, address: string, port: number): Promise<void> {
    const socket = stack.createSocket({ type: address.includes(':') ? 'udp6' : 'udp4', ipv6Only: true });
    const server = stack.createServer(
      { allowHalfOpen: true, noDelay: true },
      (client) => void this.#serveStream(client),
    );
    this.#listeners.push(socket, server);
    socket.on('message', (message, remote) => void this.#serveDatagram(socket, message, remote));
    await once(socket.bind({ port, address, localInfo: true }), 'listening');
    await once(server.listen({ port, host: address, ipv6Only: true }), 'listening');
    socket.once('close', () => void this.close());
  }

  async #serveDatagram(socket: UdpSocket, message: Buffer, remote: UdpRemoteInfo): Promise<void> {
    const answer = await this.#respond(message, remote.address, fitDatagram);
    if (this.#closing.signal.aborted || answer === null) return;
    try {
      socket.reply(answer, remote, (error) => error && count(this.#drops, 'sendFailed'));
    } catch {
      // The query came from port 0.
      count(this.#drops, 'sendFailed');
    }
  }

  /**
   * Serves a TCP client one query at a time. The next query is read only after the previous answer has been written.
   */
  async #serveStream(client: TcpSocket): Promise<void> {
    client.on('error', () => {});
    if (this.#clients.size === MOST_CONNECTIONS) {
      count(this.#drops, 'tooManyConnections');
      client.resetAndDestroy();
      return;
    }
    this.#clients.add(client.setTimeout(IDLE, () => client.destroy()));
    try {
      for await (const message of messagesOf(client.iterator({ destroyOnReturn: false }))) {
        // A client that waits for a slow server is not idle.
        client.setTimeout(0);
        const answer = await this.#respond(message, String(client.remoteAddress), (whole) => whole);
        client.setTimeout(IDLE);
        if (answer === null) break;
        await new Promise((resolve) => client.write(frameMessage(answer), resolve));
      }
    } catch {
      count(this.#drops, 'connectionFailed');
    }
    this.#clients.delete(client.destroy());
  }

  async #respond(message: Buffer, client: string, shorten: typeof fitDatagram): Promise<Buffer | null> {
    const query = parseQuery(message);
    if (query === null || typeof query === 'number') {
      count(this.#drops, 'malformed');
      return query === null ? null : buildRefusal(message, query);
    }
    const name = nameOf(query.question);
    const outcome = await this.#answer(query, name, client);
    if (this.#closing.signal.aborted) return null;
    const chain = chainOfAnswer(outcome.answer, query);
    const finding = chain.hasRecords ? this.#screen?.judgeAnswer(name, chain.targets, chain.addresses) : undefined;
    const isBarred = finding?.allowed === false;
    const { answer, verdict, error = null, rule } = isBarred ? denial(query, finding.rule) : outcome;
    const addresses = Object.freeze(isBarred ? [] : chain.addresses.map(String));
    const fields = { name, type: query.question.type, client, verdict, addresses, error };
    const lookup = Object.freeze(rule === undefined ? fields : { ...fields, rule });
    if (chain.hasRecords && !isBarred) answered.add(lookup);
    this.#counts[verdict]++;
    guarded(() => this.emit('lookup', lookup));
    return shorten(answer, query);
  }

  async #answer(query: DnsQuery, name: string, client: string): Promise<Outcome> {
    const { allowed = true, rule } = this.#screen?.judgeQuestion(name) ?? {};
    if (!allowed) return denial(query, rule);
    return this.#permits(name, query.question.type)
      ? { ...(await this.#resolve(query, name, client)), rule }
      : denial(query);
  }

  async #resolve(query: DnsQuery, name: string, client: string): Promise<Outcome> {
    const own = this.#hosts.find(([pattern]) => nameMatches(pattern, name));
    if (own !== undefined) return { answer: buildAnswer(query, DnsCode.NoError, own[1], OWN_TTL), verdict: 'served' };
    const failed = (error: string) =>
      ({ answer: buildAnswer(query, DnsCode.ServerFailure), verdict: 'failed', error }) as const;
    if (this.#counts.pending === MOST_PENDING) {
      count(this.#drops, 'tooManyQueries');
      return failed('ENOBUFS');
    }
    this.#counts.pending++;
    try {
      return { answer: readdress(await this.#askOnce(query, client), query), verdict: 'allowed' };
    } catch (error) {
      return failed(codeOf(error));
    } finally {
      this.#counts.pending--;
    }
  }

  /** Queries the upstream servers. A client's retransmission shares the query that is already in progress. */
  #askOnce(query: DnsQuery, client: string): Promise<Buffer> {
    const key = `${client} ${buildQuery(query, query.id).toString('latin1')}`;
    let inquiry = this.#inquiries.get(key);
    if (inquiry === undefined) {
      const schedule = this.#servers ? givenSchedule(this.#servers) : machineSchedule(readResolvConf(), this.#asked++);
      inquiry = ask(this.#network, schedule, query, this.#closing.signal).finally(() => this.#inquiries.delete(key));
      this.#inquiries.set(key, inquiry);
    }
    return inquiry;
  }

  #permits(name: string, type: string): boolean {
    const filter = this.#filter;
    try {
      const result: unknown = filter === undefined || filter(name, type);
      // A promise is not `true`, so it denies the query. Its rejection must not end the process.
      if (result instanceof Promise) result.catch(() => count(this.#drops, 'filterFailed'));
      return result === true;
    } catch {
      count(this.#drops, 'filterFailed');
      return false;
    }
  }
}

/** Starts a DNS relay on the stack. It rejects with `EADDRINUSE` if the port is taken. */
export function startDnsRelay(stack: Stack, options: DnsRelayOptions = {}): Promise<DnsRelay> {
  return DnsRelay[START](stack, options);
}
