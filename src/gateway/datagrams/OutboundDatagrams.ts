import type { Socket } from 'node:dgram';
import type { RefusalCode } from '../../wire/icmp.js';
import type { FlowTable } from '../FlowTable.js';
import { codeOf, isShortage, refusalFor } from '../host.js';
import type { Ruling, Target } from '../policy/Judge.js';
import type { Flow } from '../types.js';
import { DatagramFlow, type Listing } from './DatagramFlow.js';

/** Milliseconds for which a refusal stands, so that a stream of datagrams is not judged one by one. */
const REFUSAL_TIME = 2000;
/** Bytes that may wait for the policy or the socket: of one flow, and of all. Each datagram also costs its object. */
const MOST_WAITING = 256 * 1024;
const MOST_WAITING_IN_ALL = 16 << 20;
const OVERHEAD = 256;
const RECEIVE_BUFFER = 2 << 20;

/** What differs between UDP and ping. */
export interface DatagramProtocol {
  /** Bytes that wait in all its flows. */
  waiting: number;
  /** A socket that is not connected yet. */
  open(family: 4 | 6): Socket;
  /** What to send for a guest's message. */
  toHost(message: Buffer, family: 4 | 6): Buffer;
  toGuest(flow: Flow, message: Buffer): void;
  /** Tells the guest that `message` was not delivered. */
  refuse(flow: Flow, message: Buffer | null, code: RefusalCode): void;
}

/** Datagrams that a guest begins, on a connected socket of their own, so that only their destination can answer. */
export class OutboundDatagrams extends DatagramFlow {
  #socket: Socket | null = null;
  #family: 4 | 6 = 4;
  /** Null once the socket is connected, or the flow is refused. */
  #waiting: Buffer[] | null = [];
  #waitingBytes = 0;
  #refusal: { reason: string; code: RefusalCode } | null = null;

  constructor(
    table: FlowTable,
    flow: Flow,
    listing: Listing,
    private readonly protocol: DatagramProtocol,
  ) {
    super(table, flow, listing);
  }

  get holdsData(): boolean {
    return this.#waiting !== null || (this.#socket?.getSendQueueCount() ?? 0) > 0;
  }

  start(first: Buffer): void {
    if (!this.enter()) return;
    this.fromGuest(first);
    this.table.judge.decide(this.flow, (ruling) => this.#ruled(ruling));
  }

  override end(reason: string | null): void {
    super.end(this.#refusal?.reason ?? reason);
  }

  fromGuest(message: Buffer): void {
    const socket = this.#socket;
    if (this.#refusal !== null) {
      this.table.drop('refused');
      this.protocol.refuse(this.flow, message, this.#refusal.code);
      return;
    }
    this.touch();
    if (this.#waiting !== null) this.#keep(this.#waiting, message);
    else if (socket !== null && this.admit(message, socket))
      socket.send(this.protocol.toHost(message, this.#family), this.#onSent);
  }

  protected override expire(): void {
    if (this.#refusal === null) super.expire();
    else this.end(null);
  }

  protected override release(): void {
    super.release();
    this.#closeSocket();
    for (const _ of this.#takeWaiting()) this.table.drop('refused');
  }

  #keep(waiting: Buffer[], message: Buffer): void {
    const cost = message.length + OVERHEAD;
    if (this.#waitingBytes + cost > MOST_WAITING || this.protocol.waiting + cost > MOST_WAITING_IN_ALL) {
      this.table.drop('undecidedQueueFull');
      return;
    }
    waiting.push(message);
    this.#waitingBytes += cost;
    this.protocol.waiting += cost;
  }

  #takeWaiting(): Buffer[] {
    const waiting = this.#waiting ?? [];
    this.protocol.waiting -= this.#waitingBytes;
    this.#waitingBytes = 0;
    this.#waiting = null;
    return waiting;
  }

  #ruled(ruling: Ruling): void {
    if (!this.decide(ruling.verdict)) return;
    if (ruling.verdict === 'denied') this.#refuse(ruling.reason, 'EACCES');
    else if (ruling.verdict !== 'served') this.#dial(ruling, true);
  }

  #refuse(reason: string, code: RefusalCode): void {
    this.#refusal = { reason, code };
    this.timer.arm(REFUSAL_TIME);
    for (const message of this.#takeWaiting()) this.fromGuest(message);
  }

  #dial(target: Target, mayRetry: boolean): void {
    const failed = (error: unknown) => {
      const code = codeOf(error);
      this.#closeSocket();
      if (mayRetry && isShortage(code) && this.table.relieve(this)) this.#dial(target, false);
      else this.#refuse(code, refusalFor(code));
    };
    this.#family = target.address.includes(':') ? 6 : 4;
    let socket: Socket;
    try {
      socket = this.protocol.open(this.#family);
    } catch (error) {
      failed(error);
      return;
    }
    this.#socket = socket;
    socket.on('message', (message) => {
      this.touch();
      this.received += message.length;
      this.protocol.toGuest(this.flow, message);
    });
    socket.on(
      'error',
      (error) => socket === this.#socket && (this.#waiting === null ? this.#onSent(error) : failed(error)),
    );
    // A ping socket ignores the port, but Node wants one.
    socket.connect(target.port || 1, target.address, (error?: Error) => {
      if (socket !== this.#socket) return;
      if (error) return failed(error);
      enlarge(socket);
      for (const message of this.#takeWaiting()) this.fromGuest(message);
    });
  }

  /** The system reports an ICMP error at the socket's next send or receive. */
  readonly #onSent = (error: Error | null): void => {
    if (error === null || this.ended) return;
    this.table.drop(codeOf(error));
    if (codeOf(error) !== 'ENOBUFS') this.protocol.refuse(this.flow, null, refusalFor(codeOf(error)));
  };

  #closeSocket(): void {
    this.#socket?.close();
    this.#socket = null;
  }
}

/** Lets a burst wait while the thread is busy. A system that refuses the size keeps its own. */
export function enlarge(socket: Socket): void {
  try {
    socket.setRecvBufferSize(RECEIVE_BUFFER);
  } catch {}
}
