import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import { Protocol } from '../../wire/ip.js';
import { TcpHeader } from '../../wire/TcpHeader.js';
import { TcpFlag } from '../../wire/tcp.js';
import type { Arrival, Path } from '../transport.js';
import type { Connection } from './Connection.js';
import type { Engine } from './Engine.js';
import { acceptSyn, announcedMss, establish, offerOptions, sendSyn, startBeyond, startSequence } from './handshake.js';
import { input } from './input.js';
import { Time } from './limits.js';
import { advance } from './sequence.js';
import { portPair } from './TupleHash.js';
import { updateTimer } from './timers.js';

/** The addresses and port on which a listener accepts connections. */
export interface Binding {
  /** The local address. The unspecified address matches its whole family, and `::` also IPv4 unless `ipv6Only`. */
  readonly address: IpAddress;
  readonly ipv6Only: boolean;
  /** The index of the interface, or 0 for any interface. */
  readonly interfaceIndex: number;
  /** The local port, or 0 for any port. */
  readonly port: number;
  /** Whether the listener also accepts connections to addresses that the stack does not own. */
  readonly foreign: boolean;
}

export function covers(binding: Binding, address: IpAddress): boolean {
  if (!binding.address.isUnspecified) return binding.address.equals(address);
  return binding.address.family === address.family || (address.family === 4 && !binding.ipv6Only);
}

/** The server or gateway that takes a listener's connections. */
export interface Acceptor {
  /** Whether each SYN is held until its owner decides on it. SYN cookies are then off, because they answer at once. */
  holdsSyns(): boolean;
  /** Sets the owner that will accept or refuse a held connection. It must not run user code. */
  hold(connection: Connection): void;
  /** Called when a SYN arrives while the backlog of held SYNs is full. The acceptor may close some of them. */
  makeRoom?(): void;
  /** Called between segments for each established connection. It must set the owner or close the connection. */
  accept(connection: Connection): void;
}

const redeemed = new TcpHeader();

/** Handles the passive open for one binding (RFC 9293, 3.10.7.2). */
export class Listener {
  halfOpen = 0;
  private cookieSentAt = Number.NEGATIVE_INFINITY;
  private readonly releaseAddresses: (() => void) | null;

  constructor(
    private readonly engine: Engine,
    readonly binding: Binding,
    /** The number of handshakes that may be in progress before the listener uses SYN cookies. */
    private readonly backlog: number,
    readonly acceptor: Acceptor,
  ) {
    this.releaseAddresses = binding.foreign ? engine.ip.acceptForeign(Protocol.Tcp) : null;
    engine.listeners.add(this);
  }

  /**
   * Processes a segment that belongs to no connection, and takes ownership of its packet. `path` leads back to the
   * sender. `former` is the connection that a SYN replaces, if any.
   */
  input(header: TcpHeader, packet: mbuf_t, arrival: Arrival, path: Path, former: Connection | null): void {
    const { engine } = this;
    const kind = header.flags & (TcpFlag.Syn | TcpFlag.Ack);
    if (kind === TcpFlag.Syn && (header.flags & TcpFlag.Fin) === 0) {
      this.answerSyn(header, packet, arrival, path, former);
    } else if (
      kind === TcpFlag.Ack &&
      this.expectsCookies() &&
      engine.cookies.redeem(arrival, header, redeemed, engine.now)
    ) {
      this.acceptCookie(header, packet, arrival, path);
    } else {
      if (kind & TcpFlag.Ack) engine.refuse(path, header, mbuf_pkthdr_len(packet));
      engine.ip.drop(packet, kind & TcpFlag.Ack ? 'tcpNoConnection' : 'tcpBadFlags');
    }
  }

  /** Stops listening, and resets the handshakes in progress. */
  close(): void {
    this.engine.listeners.remove(this);
    for (const connection of this.halfOpen > 0 ? this.engine.table.all() : []) {
      if (connection.isHalfOpen && connection.listener === this) connection.abort(null);
    }
    this.releaseAddresses?.();
  }

  get isFull(): boolean {
    return this.halfOpen >= this.backlog || this.engine.table.halfOpen >= this.engine.limits.halfOpen;
  }

  private expectsCookies(): boolean {
    return this.engine.now - this.cookieSentAt < 2 * Time.CookiePeriod && !this.acceptor.holdsSyns();
  }

  /** Answers or holds a SYN. Data on the SYN is not acknowledged, so the peer retransmits it. */
  private answerSyn(syn: TcpHeader, packet: mbuf_t, arrival: Arrival, path: Path, former: Connection | null): void {
    const { engine } = this;
    if (!this.hasRoom(packet)) return;
    mbuf_freem(packet);
    const held = this.acceptor.holdsSyns();
    if (held && this.isFull) this.acceptor.makeRoom?.();
    if (this.isFull) {
      if (held) engine.ip.drop(null, 'tcpBacklogFull');
      else this.sendCookie(syn, arrival, path);
      return;
    }
    const connection = this.open(syn, arrival, path);
    if (former !== null) startBeyond(connection, former);
    engine.table.addHalfOpen(connection);
    connection.held = held;
    if (held) {
      this.acceptor.hold(connection);
      engine.schedule(connection);
    } else {
      sendSyn(connection);
    }
    updateTimer(connection);
  }

  private sendCookie(syn: TcpHeader, arrival: Arrival, path: Path): void {
    const { engine } = this;
    const { cookies, now } = engine;
    const { destinationPort, sourcePort, hasTimestamps } = syn;
    const cookie = cookies.sequence(arrival, syn, announcedMss(syn, path), now);
    const flags = TcpFlag.Syn | TcpFlag.Ack;
    const header = engine.outgoing.reset(destinationPort, sourcePort, cookie, advance(syn.sequence, 1), flags);
    offerOptions(header, path, hasTimestamps && syn.windowScale >= 0, hasTimestamps && syn.sackPermitted);
    const clock = advance(engine.timestampOffset(path, portPair(destinationPort, sourcePort)), Math.floor(now));
    header.hasTimestamps = hasTimestamps;
    header.timestamp = cookies.timestamp(syn, clock);
    header.timestampEcho = syn.timestamp;
    engine.send(path, header);
    engine.events.cookiesSent++;
    this.cookieSentAt = now;
  }

  private acceptCookie(ack: TcpHeader, packet: mbuf_t, arrival: Arrival, path: Path): void {
    if (!this.hasRoom(packet)) return;
    const connection = this.open(redeemed, arrival, path);
    startSequence(connection, advance(ack.acknowledgment, -1));
    establish(connection, null);
    this.engine.events.cookiesAccepted++;
    input(connection, ack, packet);
  }

  /** Returns whether the table has room for another connection, and drops the packet if not. */
  private hasRoom(packet: mbuf_t): boolean {
    if (this.engine.table.makeRoom()) return true;
    this.engine.ip.drop(packet, 'tcpTooManyConnections');
    return false;
  }

  private open(syn: TcpHeader, arrival: Arrival, path: Path): Connection {
    const connection = this.engine.createConnection(path, syn.destinationPort, syn.sourcePort);
    connection.listener = this;
    // The connection may outlive the listener, so it needs its own claim on addresses that the stack does not own.
    if (arrival.scope === 'foreign') connection.releaseAddress = this.engine.ip.acceptForeign(Protocol.Tcp);
    acceptSyn(connection, syn);
    return connection;
  }
}
