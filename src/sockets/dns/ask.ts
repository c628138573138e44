/** Sends one DNS query to a list of name servers, using either Node's sockets or a stack's. */

import type { Duplex } from 'node:stream';
import type { Clock, Timer } from '../../base/clock.js';
import { codedError } from '../../base/errors.js';
import { randomInt } from '../../base/lazy.js';
import {
  buildQuery,
  codeOfAnswer,
  DNS_PORT,
  DnsCode,
  type DnsQuery,
  frameMessage,
  isAnswerTo,
  isTruncated,
  messagesOf,
} from '../../wire/dns.js';
import { type Endpoint, parseEndpoint } from '../../wire/endpoint.js';

interface DatagramSocket {
  connect(port: number, address: string, callback: (error?: Error) => void): void;
  send(message: Uint8Array, callback: (error: Error | null) => void): void;
  on(event: 'message', listener: (message: Buffer) => void): unknown;
  on(event: 'error', listener: (error: Error) => void): unknown;
  close(): unknown;
}

export interface Network {
  readonly clock: Clock;
  createSocket(type: 'udp4' | 'udp6'): DatagramSocket;
  connect(port: number, address: string): Duplex;
}

/** Reads a name server's address, with an optional port. */
export const parseServer = (text: string): Endpoint => parseEndpoint(text, DNS_PORT);

/** The servers to ask, and the timeouts for a query. Times are in milliseconds. */
export interface Schedule {
  /**
   * The servers in order. `wait` is how long a server has to answer before the next is asked. A late answer is still
   * accepted.
   */
  readonly turns: readonly { server: Endpoint; wait: number }[];
  /** The number of passes through the list. A server that has refused or failed is not asked again. */
  readonly attempts: number;
  /** The total time after which the query fails. */
  readonly limit: number;
  /** Whether to start with TCP. Otherwise TCP is only for an answer that is too large for UDP. */
  readonly tcp: boolean;
}

/** Gives each server one second. The query fails after four, before a C library's timeout of five seconds expires. */
export function quickSchedule(servers: readonly Endpoint[]): Schedule {
  return { turns: servers.map((server) => ({ server, wait: 1000 })), attempts: 4, limit: 4000, tcp: false };
}

/**
 * One query in progress. Each server gets its own socket, so a forged answer must guess a random port as well as the
 * random query ID (RFC 5452).
 */
class Inquiry {
  readonly result: Promise<Buffer>;
  readonly #id = randomInt(0x10000);
  readonly #message: Buffer;
  readonly #closers: (() => void)[] = [];
  /** For each server that has been asked and may still answer, a function that retransmits the query. */
  readonly #pending = new Map<Endpoint, () => void>();
  readonly #turnTimer: Timer;
  #turnsTaken = 0;
  /** The server whose turn it is. */
  #awaited: Endpoint | null = null;
  #settle: ((outcome: Buffer | Error) => void) | null = null;
  /** The result to use if no server gives a good answer. */
  #fallback: Buffer | Error = codedError('ETIMEOUT', 'No name server answered');

  constructor(
    private readonly network: Network,
    private readonly schedule: Schedule,
    private readonly query: DnsQuery,
    signal: AbortSignal | undefined,
  ) {
    this.#message = buildQuery(query, this.#id);
    this.result = new Promise((resolve, reject) => {
      this.#settle = (outcome) => (outcome instanceof Error ? reject(outcome) : resolve(outcome));
    });
    this.#turnTimer = network.clock.createTimer(() => this.#askNext());
    const deadline = network.clock.createTimer(() => this.#finish(this.#fallback));
    const cancel = () => this.#finish(codedError('ECANCELLED', 'The lookup was cancelled'));
    this.#closers.push(
      () => this.#turnTimer.cancel(),
      () => deadline.cancel(),
      () => signal?.removeEventListener('abort', cancel),
    );
    signal?.addEventListener('abort', cancel);
    deadline.arm(schedule.limit);
    if (signal?.aborted) cancel();
    else this.#askNext();
  }

  #askNext(): void {
    const { turns, attempts, tcp } = this.schedule;
    while (this.#turnsTaken < turns.length * attempts) {
      const isFirstAttempt = this.#turnsTaken < turns.length;
      const { server, wait } = turns[this.#turnsTaken++ % turns.length];
      const start = () => this.#attempt(server, () => (tcp ? this.#overTcp(server) : this.#overUdp(server)));
      const put = isFirstAttempt ? start : this.#pending.get(server);
      if (put === undefined) continue;
      this.#awaited = server;
      this.#turnTimer.arm(wait);
      put();
      return;
    }
    this.#finish(this.#fallback);
  }

  #attempt(server: Endpoint, start: () => void): void {
    this.#pending.set(server, () => {});
    try {
      start();
    } catch (error) {
      this.#failed(server, error as Error);
    }
  }

  #overUdp(server: Endpoint): void {
    const socket = this.network.createSocket(server.address.includes(':') ? 'udp6' : 'udp4');
    const failed = (error?: Error | null) => error && this.#failed(server, error);
    const send = () =>
      this.#attempt(server, () => {
        this.#pending.set(server, send);
        socket.send(this.#message, failed);
      });
    let answered = false;
    this.#closers.push(() => socket.close());
    socket.on('error', failed);
    socket.on('message', (reply) => {
      if (answered || !this.#pending.has(server) || !isAnswerTo(reply, this.query, this.#id)) return;
      answered = true;
      if (isTruncated(reply)) this.#attempt(server, () => this.#overTcp(server, reply));
      else this.#answered(server, reply);
    });
    socket.connect(server.port, server.address, (error) =>
      error ? failed(error) : this.#pending.has(server) && send(),
    );
  }

  /** Asks a server over TCP. `truncated` is the server's truncated UDP answer, which is used if TCP fails. */
  #overTcp(server: Endpoint, truncated?: Buffer): void {
    this.#fallback = truncated ?? this.#fallback;
    const socket = this.network.connect(server.port, server.address).on('error', () => {});
    this.#closers.push(() => socket.destroy());
    socket.write(frameMessage(this.#message));
    messagesOf(socket)
      .next()
      .then(({ value }) => {
        if (value !== undefined && isAnswerTo(value, this.query, this.#id)) this.#answered(server, value);
        else this.#failed(server, truncated ?? codedError('EBADRESP', 'The name server gave no answer over TCP'));
      })
      .catch((error) => this.#failed(server, truncated ?? error));
  }

  #answered(server: Endpoint, answer: Buffer): void {
    const code = codeOfAnswer(answer);
    if (code === DnsCode.NoError || code === DnsCode.NoSuchName) this.#finish(answer);
    else this.#failed(server, answer);
  }

  #failed(server: Endpoint, outcome: Buffer | Error): void {
    if (!this.#pending.delete(server)) return;
    if (this.#fallback instanceof Error) this.#fallback = outcome;
    if (server === this.#awaited) this.#askNext();
  }

  #finish(outcome: Buffer | Error): void {
    this.#pending.clear();
    for (const close of this.#closers.splice(0)) close();
    this.#settle?.(outcome);
    this.#settle = null;
  }
}

/**
 * Resolves with the first answer whose code is NOERROR or NXDOMAIN, and retries over TCP if an answer is truncated. If
 * no server gives such an answer, it resolves with an error answer or a truncated one. It rejects if there is no answer
 * at all.
 */
export function ask(network: Network, schedule: Schedule, query: DnsQuery, signal?: AbortSignal): Promise<Buffer> {
  return new Inquiry(network, schedule, query, signal).result;
}
