import { letTicksRun, Work } from '../../base/dispatch.js';
import type { ErrorCode } from '../../base/errors.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { Protocol } from '../../wire/ip.js';
import { TcpHeader } from '../../wire/TcpHeader.js';
import { Tcp, TcpFlag } from '../../wire/tcp.js';
import { chooseEphemeralPort } from '../ports.js';
import type { Arrival, DeliveryError, IpLayer, Path, Transport } from '../transport.js';
import type { Ledger } from './ByteQueue.js';
import { Connection, State } from './Connection.js';
import { ConnectionTable } from './ConnectionTable.js';
import { noEvents } from './counters.js';
import { sendSyn, startBeyond, startSequence } from './handshake.js';
import { input } from './input.js';
import { ListenerTable } from './ListenerTable.js';
import type { TcpLimits } from './limits.js';
import { followPath, output } from './output.js';
import { SynCookies } from './SynCookies.js';
import { parseSegment, sendSegment, sequenceLength } from './segment.js';
import { advance, before, distance } from './sequence.js';
import { TimeWaitRing } from './TimeWaitRing.js';
import { portPair, TupleHash } from './TupleHash.js';
import { updateTimer } from './timers.js';
import { WindowShares } from './WindowShares.js';

const enum Purpose {
  Sequence,
  Timestamp,
}

/** The sequence clock ticks every 4 µs (RFC 6528, 3). */
const SEQUENCE_TICKS_PER_MS = 250;

/**
 * One stack's TCP, below the sockets. An incoming segment only changes its connection's state and schedules the
 * connection. After the batch of segments, each scheduled connection is served once: its owner is updated, and then the
 * connection sends. One packet can thus carry the ACK, the window update and the reply.
 */
export class Engine implements Transport {
  readonly table: ConnectionTable;
  readonly listeners = new ListenerTable();
  readonly cookies = new SynCookies();
  readonly events = noEvents();
  readonly sendMemory: Ledger = { bytes: 0 };
  readonly receiveMemory: Ledger = { bytes: 0 };
  readonly reassemblyMemory: Ledger = { bytes: 0 };
  readonly windowShares = new WindowShares();
  /** The reusable header of the outgoing segment that is being built. */
  readonly outgoing = new TcpHeader();
  /** The cached time in milliseconds. The clock is read only once for a batch of segments. */
  now = 0;
  private inBatch = false;
  private isServing = false;
  private readonly ring: TimeWaitRing;
  private readonly incoming = new TcpHeader();
  private readonly secret = new TupleHash();
  private readonly blocked = new Set<Connection>();
  private readonly work = new Work(() => this.serveScheduled());
  private firstScheduled: Connection | null = null;
  private lastScheduled: Connection | null = null;

  constructor(
    readonly ip: IpLayer,
    readonly limits: TcpLimits,
  ) {
    this.ring = new TimeWaitRing(this);
    this.table = new ConnectionTable(limits, this.ring);
  }

  /** Reads the clock into `now`, and returns the time. */
  tick(): number {
    this.now = this.ip.clock.now();
    return this.now;
  }

  /** Returns the time. While connections are being served it uses the cached time, to avoid reading the clock often. */
  recentTime(): number {
    return this.isServing ? this.now : this.tick();
  }

  input(arrived: mbuf_t, arrival: Arrival): void {
    const header = this.incoming;
    const packet = parseSegment(this.ip, arrived, arrival, header);
    if (packet === null) return;
    if (!this.inBatch) this.tick();
    this.inBatch = true;
    this.events.segmentsReceived++;
    const ports = portPair(header.destinationPort, header.sourcePort);
    const connection = this.table.find(arrival.destination, arrival.source, ports, arrival.interfaceIndex);
    if (connection !== null && !(reopens(connection, header) && this.isWelcome(connection, header, arrival))) {
      input(connection, header, packet);
      return;
    }
    connection?.finish(null);
    this.inputUnconnected(header, packet, arrival, connection?.wasEstablished ? connection : null);
  }

  inputDone(): void {
    this.inBatch = false;
  }

  expects(error: DeliveryError): boolean {
    if (this.connectionOf(error) !== null) return true;
    this.ip.drop(null, 'tcpStrayError');
    return false;
  }

  error(error: DeliveryError): void {
    const { code } = error;
    const c = this.connectionOf(error);
    if (c === null) {
      this.ip.drop(null, 'tcpStrayError');
    } else if (code !== 'EMSGSIZE') {
      if (c.isOpening) c.finish(code);
      else c.softError = code;
    } else if (!c.isOpening) {
      followPath(c);
      this.schedule(c);
    }
  }

  drain(): void {
    for (const connection of this.blocked) this.schedule(connection);
    this.blocked.clear();
  }

  pathsLost(cause: Error): void {
    for (const connection of this.table.all()) {
      if (!connection.path.usable) connection.finish(connection.state === State.TimeWait ? null : cause);
    }
  }

  /** Creates a connection with unpredictable sequence numbers and timestamps, and adds it to the table. */
  createConnection(path: Path, localPort: number, remotePort: number): Connection {
    const connection = new Connection(this, path, localPort, remotePort);
    const offset = this.secret.of(path.local, path.remote, connection.ports, Purpose.Sequence);
    startSequence(connection, advance(offset, Math.floor(this.now * SEQUENCE_TICKS_PER_MS)));
    connection.timestampOffset = this.timestampOffset(path, connection.ports);
    this.table.add(connection);
    return connection;
  }

  timestampOffset(path: Path, ports: number): number {
    return this.secret.of(path.local, path.remote, ports, Purpose.Timestamp);
  }

  /** Performs an active open, from an ephemeral port if `wantedPort` is 0. Returns the connection or an error code. */
  connect(path: Path, wantedPort: number, remotePort: number): Connection | ErrorCode {
    const find = (port: number) =>
      this.table.find(path.local, path.remote, portPair(port, remotePort), path.interfaceIndex);
    const isFree = (port: number) => !this.listeners.usesPort(port) && find(port) === null;
    const former = wantedPort === 0 ? null : find(wantedPort);
    if (
      wantedPort !== 0 &&
      (this.listeners.usesPort(wantedPort) || (former !== null && former.state !== State.TimeWait))
    ) {
      return 'EADDRINUSE';
    }
    // The remote port is excluded, because a socket that connects to a local address could connect to itself.
    const port = wantedPort || chooseEphemeralPort((candidate) => candidate !== remotePort && isFree(candidate));
    if (port === 0) return 'EADDRNOTAVAIL';
    former?.finish(null);
    if (!this.table.makeRoom()) return 'ENOBUFS';
    this.tick();
    const connection = this.createConnection(path, port, remotePort);
    if (former !== null) startBeyond(connection, former);
    if (!this.ip.isLocal(path.local)) connection.releaseAddress = this.ip.acceptForeign(Protocol.Tcp);
    this.events.activeOpens++;
    sendSyn(connection);
    updateTimer(connection);
    return connection;
  }

  /** Sends a segment without data. Returns false if the pool is empty. */
  send(path: Path, header: TcpHeader): boolean {
    const sent = sendSegment(path, header, null, 0, 0, 0);
    if (sent) this.events.segmentsSent++;
    else this.ip.drop(null, 'tcpNoBuffer');
    return sent;
  }

  /** Answers a segment that has `length` bytes of payload with a reset (RFC 9293, 3.10.7.1). */
  refuse(path: Path, header: TcpHeader, length: number): void {
    if (header.flags & TcpFlag.Rst) return;
    const reply = this.outgoing.reset(header.destinationPort, header.sourcePort, 0, 0, TcpFlag.Rst);
    if (header.flags & TcpFlag.Ack) {
      reply.sequence = header.acknowledgment;
    } else {
      reply.acknowledgment = advance(header.sequence, sequenceLength(header, length));
      reply.flags |= TcpFlag.Ack;
    }
    // A reset echoes the timestamp of the segment that caused it (RFC 7323, 5.2).
    reply.hasTimestamps = header.hasTimestamps;
    reply.timestamp = 0;
    reply.timestampEcho = header.timestamp;
    this.events.resetsSent++;
    this.send(path, reply);
  }

  /** Queues the connection to be served, unless it is already queued. */
  schedule(connection: Connection): void {
    if (connection.scheduled) return;
    connection.scheduled = true;
    if (this.lastScheduled === null) this.firstScheduled = connection;
    else this.lastScheduled.nextScheduled = connection;
    this.lastScheduled = connection;
    this.work.raise();
  }

  waitForDrain(connection: Connection): void {
    this.blocked.add(connection);
  }

  /** Forgets a connection that has closed. */
  remove(connection: Connection): void {
    this.table.remove(connection);
    this.blocked.delete(connection);
  }

  /** Sends what the windows allow, and closes every connection. A connection that has not sent its FIN is reset. */
  close(): void {
    this.tick();
    this.ring.clear();
    for (const connection of this.table.all()) {
      output(connection, false);
      if (connection.finSent) connection.finish(connection.state === State.TimeWait ? null : 'ECONNABORTED');
      else connection.abort('ECONNABORTED');
    }
  }

  /** Finds the connection that an ICMP error is about. The error must quote data in flight (RFC 5927, 4.1). */
  private connectionOf({ local, remote, header }: DeliveryError): Connection | null {
    const ports = portPair(header.getUint16(Tcp.SourcePort), header.getUint16(Tcp.DestinationPort));
    const c = this.table.find(local, remote, ports, 0);
    const offset = c === null ? -1 : distance(c.sendUnacked, header.getInt32(Tcp.Sequence));
    return c !== null && offset >= 0 && offset < c.outstanding && !c.held ? c : null;
  }

  /**
   * Whether a SYN may replace `former`. A connection in TIME-WAIT is replaced only if a listener has room in its
   * backlog, because a SYN cookie could not start beyond the old connection's sequence numbers.
   */
  private isWelcome(former: Connection, syn: TcpHeader, arrival: Arrival): boolean {
    if (former.state !== State.TimeWait) return true;
    return (syn.flags & TcpFlag.Fin) === 0 && this.listeners.find(arrival, syn.destinationPort)?.isFull === false;
  }

  private inputUnconnected(header: TcpHeader, packet: mbuf_t, arrival: Arrival, former: Connection | null): void {
    const { source, destination, interfaceIndex } = arrival;
    if (header.flags & TcpFlag.Rst) {
      this.ip.drop(packet, 'tcpNoConnection');
      return;
    }
    const path = this.ip.openPath(source, destination, interfaceIndex);
    const listener = this.listeners.find(arrival, header.destinationPort);
    if (path === null) {
      this.ip.drop(packet, 'tcpNoRoute');
    } else if (listener !== null) {
      listener.input(header, packet, arrival, path, former);
    } else {
      this.refuse(path, header, mbuf_pkthdr_len(packet));
      this.ip.drop(packet, 'tcpNoListener');
    }
  }

  /**
   * Serves the connections that are scheduled now. A connection that is scheduled again meanwhile waits until the
   * driver has had a turn.
   */
  private serveScheduled(): void {
    const last = this.lastScheduled;
    this.inBatch = false;
    this.isServing = true;
    this.tick();
    try {
      for (let c = this.firstScheduled; c !== null; c = c === last ? null : this.firstScheduled) {
        this.firstScheduled = c.nextScheduled;
        if (this.firstScheduled === null) this.lastScheduled = null;
        c.nextScheduled = null;
        this.serve(c);
      }
    } finally {
      this.isServing = false;
      if (this.firstScheduled !== null) this.work.raise();
    }
  }

  private serve(c: Connection): void {
    let interrupted = true;
    try {
      if (c.listener !== null && !c.isOpening) this.handOver(c);
      c.owner?.update();
      interrupted = false;
    } finally {
      // The connection must still send and be rescheduled, even if a user's callback has thrown.
      c.scheduled = false;
      c.received.settle();
      this.tick();
      const waits = isFirstReply(c);
      if (waits) {
        c.firstReplyWaited = true;
        letTicksRun();
      } else {
        output(c);
      }
      if (interrupted || waits || (c.awaitsRoom && c.hasRoom)) this.schedule(c);
      else if (c.state === State.TimeWait && c.owner === null && !c.isRevived && !c.ackNow) this.ring.add(c);
    }
  }

  private handOver(c: Connection): void {
    const { listener } = c;
    c.listener = null;
    // A closed connection is normally not handed over. But if its SYN was held and accepted, the owner expects it, and
    // gets the data that arrived before the reset.
    if (listener === null || (c.state === State.Closed && !(c.wasEstablished && c.owner !== null))) return;
    if (this.listeners.has(listener)) {
      this.events.passiveOpens++;
      listener.acceptor.accept(c);
    } else {
      c.abort(null);
    }
  }
}

/**
 * Whether the connection is about to send its first reply, and that reply fits in one segment. Such a reply is often
 * also the last, but a stream calls `_final` only a few ticks after its last write. So the reply is held until the
 * pending `process.nextTick` callbacks have run, which lets the FIN travel with the data.
 */
function isFirstReply(c: Connection): boolean {
  return !c.firstReplyWaited && c.state === State.Established && c.receivedAt >= 0 && c.unsent > 0 && c.unsent <= c.mss;
}

/**
 * Whether a segment is a new SYN that may replace a connection in TIME-WAIT (RFC 6191, 2), a tombstone, or a stale held
 * SYN.
 */
function reopens(c: Connection, header: TcpHeader): boolean {
  if ((header.flags & (TcpFlag.Syn | TcpFlag.Ack | TcpFlag.Rst)) !== TcpFlag.Syn) return false;
  if (c.held) return advance(header.sequence, 1) !== c.receiveNext;
  if (c.state !== State.TimeWait) return c.isTombstone;
  if (header.hasTimestamps && !c.timestamps) return true;
  if (header.hasTimestamps && header.timestamp !== c.recentTimestamp)
    return before(c.recentTimestamp, header.timestamp);
  return !before(header.sequence, c.receiveNext);
}
