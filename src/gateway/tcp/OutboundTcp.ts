import type { TcpRequest, TcpSocket } from '../../sockets/public.js';
import type { FlowTable } from '../FlowTable.js';
import { codeOf, isShortage, refusalFor } from '../host.js';
import type { Ruling, Target } from '../policy/Judge.js';
import { connectHost } from './host-socket.js';
import type { RelayMemory } from './RelayMemory.js';
import { GUEST_OPTIONS, TcpFlow } from './TcpFlow.js';

/** A connection that a guest begins. Its SYN is answered only when the policy has agreed and the host has connected. */
export class OutboundTcp extends TcpFlow {
  /** Null once it has become a socket. */
  #request: TcpRequest | null;

  constructor(table: FlowTable, memory: RelayMemory, request: TcpRequest) {
    const { remoteAddress, remotePort, localAddress, localPort } = request;
    super(table, table.describe('tcp', 'outbound', remoteAddress, remotePort, localAddress, localPort), memory);
    this.#request = request.on('abort', () => this.end('ECONNRESET'));
  }

  override get sent(): number {
    return this.verdict === 'served' ? (this.guest?.bytesRead ?? 0) : super.sent;
  }

  override get received(): number {
    return this.verdict === 'served' ? (this.guest?.bytesWritten ?? 0) : super.received;
  }

  override get awaitsGuest(): boolean {
    // The guest takes itself for connected before its ACK arrives.
    return super.awaitsGuest || (this.#request !== null && this.host?.pending === false);
  }

  start(): void {
    if (this.table.add(this)) this.table.judge.decide(this.flow, (ruling) => this.#ruled(ruling));
  }

  protected override release(): void {
    this.#request?.refuse();
    super.release();
  }

  #ruled(ruling: Ruling): void {
    if (!this.decide(ruling.verdict)) return;
    if (ruling.verdict === 'denied') this.end(ruling.reason);
    else if (ruling.verdict === 'served')
      this.#request?.accept(GUEST_OPTIONS, (guest) => this.#serve(guest, ruling.serve));
    else this.#dial(ruling, true);
  }

  #dial(target: Target, mayRetry: boolean): void {
    const host = connectHost(target.address, target.port, this.toGuest.reader());
    this.host = host.pause();
    host.on('error', (error) => {
      if (this.#request === null || this.ended) return;
      const code = codeOf(error);
      if (mayRetry && isShortage(code) && this.table.relieve(this)) return this.#dial(target, false);
      this.#request.refuse(refusalFor(code));
      this.end(code);
    });
    host.on('connect', () => {
      this.#request?.accept(this.guestOptions(), (guest) => {
        this.#request = null;
        this.join(host, guest);
      });
    });
  }

  #serve(guest: TcpSocket, serve: (socket: TcpSocket) => unknown): void {
    let reason: string | null = null;
    this.#request = null;
    this.guest = guest.on('close', () => this.end(reason));
    guest.on('error', (error) => {
      reason = codeOf(error);
    });
    new Promise((resolve) => resolve(serve(guest))).catch((error) => {
      this.table.judge.failed(this.flow, error);
      this.end('policyFailed');
    });
  }
}
