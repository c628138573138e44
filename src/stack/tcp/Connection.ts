import { BACKGROUND, type Timer } from '../../base/clock.js';
import type { ErrorCode } from '../../base/errors.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { Ipv4, Ipv6 } from '../../wire/ip.js';
import { OptionSpace } from '../../wire/TcpHeader.js';
import { Tcp } from '../../wire/tcp.js';
import type { Path } from '../transport.js';
import { ByteQueue } from './ByteQueue.js';
import type { Engine } from './Engine.js';
import type { Listener } from './Listener.js';
import { Bytes, QUICK_ACKS, Time } from './limits.js';
import type { MtuSearch } from './MtuSearch.js';
import { output, sendReset } from './output.js';
import type { Pacer } from './Pacer.js';
import type { Reassembly } from './Reassembly.js';
import { ReceiveBuffer } from './ReceiveBuffer.js';
import { Recovery } from './Recovery.js';
import { advance, distance } from './sequence.js';
import { portPair } from './TupleHash.js';
import { expire } from './timers.js';

/** The states of RFC 9293, 3.3.2. LISTEN is missing, because a listener is not a connection. */
export const enum State {
  SynSent,
  SynReceived,
  Established,
  FinWait1,
  FinWait2,
  CloseWait,
  Closing,
  LastAck,
  TimeWait,
  Closed,
}

/** The socket or gateway flow that reads and writes a connection. */
export interface ConnectionOwner {
  /**
   * Tells the owner that the connection may have changed. It is called only between segments, so it may run user code.
   */
  update(): void;
}

/** Returns the length in bytes of the IP and TCP headers without options. */
export function headerOverhead(path: Path): number {
  return (path.remote.family === 4 ? Ipv4.HeaderLength : Ipv6.HeaderLength) + Tcp.HeaderLength;
}

const NEVER = Number.POSITIVE_INFINITY;

/**
 * The state of one connection (its TCB), and the methods that its owner calls. input.ts, output.ts and timers.ts
 * implement the protocol on this state. Times are in milliseconds on the stack's clock.
 */
export class Connection {
  state = State.SynSent;
  wasEstablished = false;
  owner: ConnectionOwner | null = null;
  /** The next owner, if the present owner closes the connection without a reset. It then does not become an orphan. */
  heir: ConnectionOwner | null = null;
  /** The listener that received the SYN, or null once the connection has been accepted. */
  listener: Listener | null = null;
  /** Whether the peer's SYN is being held unanswered until the owner accepts or refuses it. */
  held = false;
  /** The reason for an abnormal close: an error code, or the error that made the path unusable. */
  failure: ErrorCode | Error | null = null;
  /** The last ICMP error, which is reported if the connection times out (RFC 1122, 4.2.3.9). */
  softError: ErrorCode | null = null;
  readonly ports: number;

  // The engine's bookkeeping.
  hash = 0;
  nextInBucket: Connection | null = null;
  nextScheduled: Connection | null = null;
  scheduled = false;
  isHalfOpen = false;
  /** The bytes that were still undelivered when the connection became an orphan by losing its socket, or else -1. */
  orphanBytes = -1;
  /** Whether the connection was rebuilt from a `TimeWaitRing` record. It does not return to the ring. */
  isRevived = false;
  /** Whether this is a placeholder for a reset connection, until the peer confirms the reset; see `confirmReset`. */
  isTombstone = false;
  /** If the stack does not own the local address, this function stops IP from accepting it for this connection. */
  releaseAddress: (() => void) | null = null;

  // The options that the handshake negotiated.
  peerMss = 0;
  /** The number of payload bytes in a full segment. */
  mss = 0;
  sendScale = 0;
  receiveScale = 0;
  sack = false;
  timestamps = false;
  timestampOffset = 0;

  // The sending side. The send queue starts at `sendUnacked`.
  readonly sendQueue: ByteQueue;
  readonly recovery: Recovery = new Recovery(this);
  sendUnacked = 0;
  sendNext = 0;
  /** The number of data bytes that the peer has acknowledged. The SYN and the FIN do not count. */
  bytesAcknowledged = 0;
  sendWindow = 0;
  largestSendWindow = 0;
  /** The sequence number of the segment that last set `sendWindow` (SND.WL1). */
  windowSequence = 0;
  /** The sequence number that follows the last sent segment that was shorter than the MSS, for Nagle's algorithm. */
  shortSegmentEnd = 0;
  /** The pacer, or null while the connection is not paced. */
  pacer: Pacer | null = null;
  /** The search for the path MTU. It is null until timeouts suggest that full segments do not get through. */
  mtuSearch: MtuSearch | null = null;
  noDelay = false;
  /** Whether the owner wants an update when `hasRoom` becomes true. */
  awaitsRoom = false;
  /** Whether the user has called `end()`. Earlier writes may still be waiting in the stream. */
  ending = false;
  finQueued = false;
  /** Whether the first reply has already been delayed once in case a FIN follows; see `Engine.serve`. */
  firstReplyWaited = false;
  finSent = false;

  // The receiving side.
  readonly received: ReceiveBuffer;
  reassembly: Reassembly | null = null;
  receiveNext = 0;
  /** The highest right edge of the receive window that has been advertised. */
  receiveEdge = 0;
  lastAckSent = 0;
  ackNow = false;
  unackedSegments = 0;
  /** The number of further segments to acknowledge without delay. */
  quickAcks = QUICK_ACKS;
  /** When data last arrived in order. */
  receivedAt = -NEVER;
  /** The range of duplicate data that the next ACK reports in a D-SACK block. It is empty if there is none. */
  duplicateStart = 0;
  duplicateEnd = 0;
  /** The sequence number of the peer's FIN, which may have arrived out of order, or null before any FIN. */
  finSequence: number | null = null;
  finReceived = false;
  recentTimestamp = 0;
  /**
   * The sequence number that follows the peer's latest segment. It is beyond `receiveNext` if the peer has sent data
   * that has not arrived.
   */
  heardSequence = 0;

  // The deadlines. One timer serves all of them, and it is rearmed only for an earlier deadline.
  readonly timer: Timer;
  timerAt = NEVER;
  retransmitAt = NEVER;
  persistAt = NEVER;
  ackAt = NEVER;
  /** When to try sending again, after the pacer or an empty mbuf pool has prevented it. */
  sendAt = NEVER;
  challengedAt = -NEVER;
  sentAt: number;
  heardAt: number;
  /** When data was last written, acknowledged or received. */
  progressAt: number;
  /** The number of retransmission timeouts since new data was last acknowledged. */
  retries = 0;
  /** The number of times that the SYN or SYN-ACK was resent, after a timeout or a repeated SYN from the peer. */
  synResends = 0;
  /** The number of times that the oldest unacknowledged segment has been retransmitted. */
  headResends = 0;
  persistRounds = 0;
  /** The number of window or keep-alive probes since the last segment from the peer. */
  probes = 0;
  /** The idle time before the first keep-alive probe, or 0 if keep-alive is off. */
  keepAliveDelay = 0;
  /** The user's settings for the time between keep-alive probes and for their number. 0 selects the default. */
  keepAliveInterval = 0;
  keepAliveProbes = 0;
  /** Unless `keepAliveInterval` is set, the time between keep-alive probes doubles up to this limit. */
  longestKeepAliveGap: number = Time.KeepAliveInterval;

  constructor(
    readonly engine: Engine,
    readonly path: Path,
    readonly localPort: number,
    readonly remotePort: number,
  ) {
    this.ports = portPair(localPort, remotePort);
    this.sendQueue = new ByteQueue(engine.sendMemory, true);
    this.received = new ReceiveBuffer(engine.receiveMemory, engine.windowShares, this.recovery.roundTrip);
    this.timer = engine.ip.clock.createTimer(() => expire(this), BACKGROUND);
    this.sentAt = engine.now;
    this.heardAt = engine.now;
    this.progressAt = engine.now;
  }

  get isOpening(): boolean {
    return this.state <= State.SynReceived;
  }

  /** Whether the peer may still send data. */
  get isReceiving(): boolean {
    return this.state >= State.Established && this.state <= State.FinWait2;
  }

  /** The number of sequence numbers that have been sent and not acknowledged. */
  get outstanding(): number {
    return distance(this.sendUnacked, this.sendNext);
  }

  get unsent(): number {
    return this.finSent ? 0 : this.sendQueue.length - this.outstanding;
  }

  /** Whether so little data is unsent that a write may complete. */
  get hasRoom(): boolean {
    return this.unsent <= Bytes.Unsent;
  }

  /** The current value of the connection's timestamp clock, which ticks once per millisecond. */
  get timestamp(): number {
    return advance(this.timestampOffset, Math.floor(this.engine.now));
  }

  /** The largest segment size that the peer and the route allow. As in the MSS option, it includes TCP options. */
  get largestSegment(): number {
    return Math.min(this.peerMss, this.path.mtu - headerOverhead(this.path));
  }

  /** The number of payload bytes that every segment loses to TCP options. */
  get optionSpace(): number {
    return this.timestamps ? OptionSpace.Timestamps : 0;
  }

  /** Recomputes `mss` for the current path MTU (RFC 9293, 3.7.1). Returns whether `mss` decreased. */
  fitPath(): boolean {
    const old = this.mss;
    const most = this.largestSegment;
    this.mss = Math.max(1, Math.min(most, this.mtuSearch?.size ?? most) - this.optionSpace);
    return this.mss < old;
  }

  /** Queues data. If it is `borrowed`, the caller must not change it until after `sendQueue.returnBorrowed`. */
  write(bytes: Buffer, borrowed: boolean): void {
    this.sendQueue.append(bytes, borrowed);
    this.progressAt = this.engine.recentTime();
    this.engine.schedule(this);
  }

  /** Queues a string, and returns its length in bytes. */
  writeText(text: string, encoding: BufferEncoding): number {
    this.engine.schedule(this);
    this.progressAt = this.engine.recentTime();
    return this.sendQueue.appendText(text, encoding);
  }

  /**
   * Queues a packet's data, and takes ownership of the packet. If `kept` is true, the data is sent from the packet
   * without a copy.
   */
  writePacket(packet: mbuf_t, kept: boolean): void {
    if (kept) {
      this.sendQueue.adopt(packet);
    } else {
      this.sendQueue.appendPacket(packet, 0, mbuf_pkthdr_len(packet));
      mbuf_freem(packet);
    }
    this.progressAt = this.engine.recentTime();
    this.engine.schedule(this);
  }

  /** Delays the ACK of a FIN without data, so that an outgoing FIN or data can carry it. Linux does the same. */
  delayAckOfFin(): void {
    if (!this.ackNow || this.state !== State.CloseWait || distance(this.lastAckSent, this.receiveNext) !== 1) return;
    this.ackNow = false;
    this.ackAt = this.engine.now + Time.DelayedAck;
  }

  /** Sends a FIN after the queued data. */
  shutdown(): void {
    this.finQueued = true;
    if (this.state === State.Established) this.state = State.FinWait1;
    else if (this.state === State.CloseWait) this.state = State.LastAck;
    this.engine.schedule(this);
  }

  /**
   * Detaches the owner. Queued data is still delivered, followed by a FIN. The connection is reset instead if received
   * data is unread (RFC 2525, 2.17), if it is still opening, or if there is no room for another orphan.
   */
  close(): void {
    const { heir } = this;
    const unread = this.received.length > 0;
    this.owner = this.heir = null;
    this.awaitsRoom = false;
    this.received.clear();
    if (this.state === State.TimeWait) this.engine.schedule(this);
    if (this.state >= State.TimeWait) return;
    this.progressAt = this.engine.tick();
    if (unread || this.isOpening || (heir === null && !this.engine.table.adoptOrphan(this))) {
      this.reset();
      return;
    }
    this.owner = heir;
    this.ending &&= heir === null;
    this.sendQueue.returnBorrowed();
    this.shutdown();
  }

  /** Resets the connection for its owner. As on Linux, queued data is sent first, as far as the windows allow. */
  reset(): void {
    this.engine.tick();
    if (!this.isOpening) output(this, false);
    this.abort(null);
  }

  /** Closes the connection at once, and sends a reset if the peer may still have the connection. */
  abort(failure: ErrorCode | Error | null): void {
    if (this.state !== State.SynSent && this.state < State.TimeWait) sendReset(this);
    this.finish(failure);
  }

  /** Closes the connection without sending anything. The owner can still read the data that was received. */
  finish(failure: ErrorCode | Error | null): void {
    if (this.state === State.Closed) return;
    this.engine.remove(this);
    this.state = State.Closed;
    this.failure = failure;
    this.timer.cancel();
    this.sendQueue.clear();
    this.dropReassembly();
    this.releaseAddress?.();
    if (this.owner === null) this.received.clear();
    else this.engine.schedule(this);
  }

  dropReassembly(): void {
    this.reassembly?.clear();
    this.reassembly = null;
  }
}
