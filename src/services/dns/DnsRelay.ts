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

export interface DnsOptions {
  /** Whom to ask, each an address with an optional port. By default whoever /etc/resolv.conf names at the time. */
  servers?: readonly string[];
  /** Names of your own, or patterns like `*.name`, with their addresses. No server is asked about them. */
  hosts?: Readonly<Record<string, string | readonly string[]>>;
  /** A name for which this does not return true does not exist, and no server hears of it. */
  filter?(name: string, type: string): boolean;
}

export interface DnsRelayOptions extends DnsOptions {
  /** Those of the stack's addresses that it answers on. By default all. */
  addresses?: readonly string[];
  /** Default 53. */
  port?: number;
  clock?: Clock;
}

export interface DnsLookup {
  /** In lower case. */
  readonly name: string;
  /** Such as `A` or `MX`. */
  readonly type: string;
  readonly client: string;
  /** `served` is from `hosts`; `failed` means that no server answered, for the reason in `error`. */
  readonly verdict: 'allowed' | 'denied' | 'served' | 'failed';
  readonly addresses: readonly string[];
  readonly error: string | null;
  /** On a gateway: the `deny` that stopped the lookup, or the `allow` that let it pass. It is missing if no rule did. */
  readonly rule?: string;
}

/** @internal How a gateway's rules see each name, before any server is asked and then with the answer. */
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

/** @internal Whether the name had records of any type in the answer. */
export function hasRecords(lookup: DnsLookup): boolean {
  return answered.has(lookup);
}

export interface DnsRelayCounters extends Record<DnsLookup['verdict'], number> {
  /** Queries that wait for a server now. */
  pending: number;
  drops: Record<string, number>;
}

const MOST_PENDING = 256;
const MOST_CONNECTIONS = 64;
/** Milliseconds after which a silent TCP client is closed. */
const IDLE = 10_000;
/** Seconds. */
const OWN_TTL = 60;

function denial(query: DnsQuery, rule?: string): Outcome {
  return { answer: buildAnswer(query, DnsCode.NoSuchName), verdict: 'denied', rule };
}

/** The most specific first. */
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
 * A name server on a stack, for UDP and TCP, that asks through the machine's own network. It emits `lookup` for each
 * query, before the answer leaves.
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
  /** The questions that are out with the servers, by client and query. */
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

  counters(): DnsRelayCounters {
    return { ...this.#counts, drops: { ...this.#drops } };
  }

  async close(): Promise<void> {
    this.#closing.abort();
    for (const client of this.#clients) client.destroy();
    await Promise.all(this.#listeners.splice(0).map((listener) => listener[Symbol.asyncDispose]()));
  }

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

  /** One query at a time, and the next only when the client reads. */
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

  /** A client that tires of waiting sends its query again. That one waits for the same answer. */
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
      // A promise is not true, so it denies. Its rejection must not end the process.
      if (result instanceof Promise) result.catch(() => count(this.#drops, 'filterFailed'));
      return result === true;
    } catch {
      count(this.#drops, 'filterFailed');
      return false;
    }
  }
}

/** Answers DNS queries on the stack. */
export function startDnsRelay(stack: Stack, options: DnsRelayOptions = {}): Promise<DnsRelay> {
  return DnsRelay[START](stack, options);
}
