import type { Socket } from 'node:net';
import type { Timer } from '../../base/clock.js';
import type { TcpSocket, TcpSocketOptions } from '../../sockets/public.js';
import { type FlowTable, OpenFlow } from '../FlowTable.js';
import { codeOf } from '../host.js';
import type { Flow } from '../types.js';
import { reset, survivesFailedWrites, undeliveredBytes, wasReset } from './host-socket.js';
import type { RelayMemory } from './RelayMemory.js';
import { ToGuest } from './ToGuest.js';
import { ToHost } from './ToHost.js';

/** In milliseconds. */
const enum Time {
  /** Between looks at a side that has sent its FIN. */
  Probe = 1000,
  /** Between looks at the data that a reset waits behind, and how long that may make no progress. */
  Poll = 10,
  Linger = 5000,
  /** What a reset waits where the system does not tell what it has delivered. */
  Blind = 200,
}

const NOTHING = Buffer.alloc(0);

/** A guest that has gone is found by keep-alive. */
export const GUEST_OPTIONS = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 };

/** A guest's connection, joined to one of the host's. Each side's end or reset reaches the other after its data. */
export class TcpFlow extends OpenFlow {
  protected host: Socket | null = null;
  protected guest: TcpSocket | null = null;
  protected readonly toGuest: ToGuest;
  readonly #toHost: ToHost;
  #timer: Timer | null = null;
  /** The error of a write to the host, whose last bytes may still be unread. */
  #broken: string | null = null;
  /** A side has failed, and the other is about to be reset. */
  #failure: { code: string; left: number; since: number } | null = null;

  constructor(table: FlowTable, flow: Flow, memory: RelayMemory) {
    super(table, flow);
    this.toGuest = new ToGuest(memory);
    this.#toHost = new ToHost(memory);
  }

  override get sent(): number {
    return this.#toHost.written;
  }

  override get received(): number {
    return this.toGuest.written;
  }

  get holdsData(): boolean {
    return (this.host?.writableLength ?? 0) > 0 || (this.#failure !== null && this.host?.destroyed === false);
  }

  override get awaitsGuest(): boolean {
    return this.guest?.readable === true;
  }

  protected guestOptions(): TcpSocketOptions {
    return Object.assign({ immutableWrites: true, onread: this.#toHost.reader() }, GUEST_OPTIONS);
  }

  /** Both are connected, and the host's is paused. */
  protected join(host: Socket, guest: TcpSocket): void {
    this.host = host;
    this.guest = guest;
    survivesFailedWrites(host, (error) => {
      this.#broken ??= codeOf(error);
      if (host.readableEnded) this.#failed(host, this.#broken);
    });
    host.on('end', () => {
      const code = this.#broken ?? (wasReset(host) ? 'ECONNRESET' : null);
      // EPIPE is a reset that came after the host's FIN. The next write or look finds it again.
      if (code === null || code === 'EPIPE') this.#ended(guest);
      else this.#failed(host, code);
    });
    guest.on('end', () => this.#ended(host));
    for (const socket of [host, guest]) {
      socket.on('error', (error) => this.#failed(socket, codeOf(error)));
      socket.on('close', () => this.#closed(socket));
    }
    this.#toHost.start(guest, host);
    this.toGuest.start(host, guest);
  }

  protected release(): void {
    this.#timer?.cancel();
    // If the guest has said all, the system can still deliver it.
    if (this.host?.writableFinished && this.#failure === null) this.host.destroy();
    else if (this.host !== null) reset(this.host);
    if (this.guest?.connecting) this.guest.destroy();
    else if (this.guest?.destroyed === false) this.guest.resetAndDestroy();
    this.#toHost.stop();
    this.toGuest.stop();
  }

  #ended(other: Socket | TcpSocket): void {
    if (this.ended || this.#failure !== null) return;
    other.end();
    this.#lookAgain(Time.Probe);
  }

  #closed(socket: Socket | TcpSocket): void {
    if (this.#failure !== null) return;
    if (!socket.readableEnded || !socket.writableFinished) this.#failed(socket, 'ECONNRESET');
    else if (this.host?.destroyed && this.guest?.destroyed) this.end(null);
  }

  #failed(socket: Socket | TcpSocket, code: string): void {
    if (this.ended) return;
    socket.destroy();
    this.#failure ??= { code, left: Number.POSITIVE_INFINITY, since: 0 };
    if (socket === this.host) {
      this.#toHost.stop();
    } else {
      this.toGuest.stop();
      this.host?.resume();
    }
    this.#look();
  }

  #lookAgain(delay: number): void {
    this.#timer ??= this.table.clock.createTimer(() => this.#look(), { background: true });
    this.#timer.arm(delay);
  }

  #look(): void {
    const { host, guest } = this;
    const failure = this.#failure;
    if (host === null || guest === null) return;
    if (failure === null) {
      // A socket that has read its peer's FIN learns of a reset only by writing.
      for (const socket of [host, guest]) {
        if (socket.readableEnded && socket.writable && socket.writableLength === 0) socket.write(NOTHING);
      }
      this.#lookAgain(Time.Probe);
      return;
    }
    const now = this.table.clock.now();
    const inSystem = host.destroyed || this.sent === 0 ? 0 : undeliveredBytes(host);
    const forHost = host.destroyed
      ? 0
      : host.writableLength + (inSystem ?? 1) + Number(host.writableEnded && !host.writableFinished);
    const left = forHost + (guest.destroyed ? 0 : this.received - guest.bytesAcknowledged);
    if (left !== failure.left) Object.assign(failure, { left, since: now });
    const patience = inSystem === null && left === 1 ? Time.Blind : Time.Linger;
    if (left === 0 || now - failure.since >= patience) this.end(failure.code);
    else this.#lookAgain(Time.Poll);
  }
}
