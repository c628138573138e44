/** Putting one question to a list of name servers, on Node's sockets or on a stack's. */

import type { Duplex } from 'node:stream';
import type { Clock } from '../../base/clock.js';
import { codedError } from '../../base/errors.js';
import { randomInt } from '../../base/lazy.js';
import {
  buildQuery,
  codeOfAnswer,
  DnsCode,
  type DnsQuery,
  frameMessage,
  isAnswerTo,
  isTruncated,
  messagesOf,
} from '../../wire/dns.js';
import type { Endpoint } from '../../wire/endpoint.js';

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

/** Milliseconds after which the next server is asked too, or the first again. */
const STAGGER = 1000;
/** A question so fails within the five seconds after which a C library's resolver asks again. */
const TURNS = 4;

/** Each server gets a socket of its own, and so a random port beside the random id (RFC 5452). */
class Inquiry {
  readonly result: Promise<Buffer>;
  readonly #id = randomInt(0x10000);
  readonly #message: Buffer;
  readonly #closers: (() => void)[] = [];
  /** For each server that has been asked and may still answer, the way to ask it again. */
  readonly #pending = new Map<Endpoint, () => void>();
  readonly #unasked: Endpoint[];
  #settle: ((outcome: Buffer | Error) => void) | null = null;
  /** The result if nothing better comes. */
  #fallback: Buffer | Error = codedError('ETIMEOUT', 'No name server answered');

  constructor(
    private readonly network: Network,
    servers: readonly Endpoint[],
    private readonly query: DnsQuery,
    signal: AbortSignal | undefined,
  ) {
    this.#message = buildQuery(query, this.#id);
    this.#unasked = [...servers];
    this.result = new Promise((resolve, reject) => {
      this.#settle = (outcome) => (outcome instanceof Error ? reject(outcome) : resolve(outcome));
    });
    let turns = 0;
    const timer = network.clock.createTimer(() => {
      if (++turns === TURNS) return this.#finish(this.#fallback);
      timer.arm(STAGGER);
      this.#askNext(true);
    });
    const cancel = () => this.#finish(codedError('ECANCELLED', 'The lookup was cancelled'));
    this.#closers.push(
      () => timer.cancel(),
      () => signal?.removeEventListener('abort', cancel),
    );
    signal?.addEventListener('abort', cancel);
    timer.arm(STAGGER);
    if (signal?.aborted) cancel();
    else this.#askNext(false);
  }

  #askNext(repeat: boolean): void {
    const server = this.#unasked.shift();
    if (server === undefined && this.#pending.size === 0) this.#finish(this.#fallback);
    else if (server !== undefined) this.#attempt(server, () => this.#overUdp(server));
    else if (repeat) for (const again of this.#pending.values()) again();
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

  #overTcp(server: Endpoint, truncated: Buffer): void {
    this.#fallback = truncated;
    const socket = this.network.connect(server.port, server.address).on('error', () => {});
    this.#closers.push(() => socket.destroy());
    socket.write(frameMessage(this.#message));
    messagesOf(socket)
      .next()
      .then(({ value }) => {
        if (value !== undefined && isAnswerTo(value, this.query, this.#id)) this.#answered(server, value);
        else this.#failed(server, truncated);
      })
      .catch(() => this.#failed(server, truncated));
  }

  #answered(server: Endpoint, answer: Buffer): void {
    const code = codeOfAnswer(answer);
    if (code === DnsCode.NoError || code === DnsCode.NoSuchName) this.#finish(answer);
    else this.#failed(server, answer);
  }

  #failed(server: Endpoint, outcome: Buffer | Error): void {
    if (!this.#pending.delete(server)) return;
    if (this.#fallback instanceof Error) this.#fallback = outcome;
    this.#askNext(false);
  }

  #finish(outcome: Buffer | Error): void {
    this.#pending.clear();
    for (const close of this.#closers.splice(0)) close();
    this.#settle?.(outcome);
    this.#settle = null;
  }
}

/** Resolves to the first good answer, fetched over TCP if it is too large, or else to a bad one. Rejects without any. */
export function ask(
  network: Network,
  servers: readonly Endpoint[],
  query: DnsQuery,
  signal?: AbortSignal,
): Promise<Buffer> {
  return new Inquiry(network, servers, query, signal).result;
}
