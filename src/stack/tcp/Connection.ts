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

/** RFC 9293, 3.3.2. A listener is not a connection, so LISTEN is missing. */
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

export interface ConnectionOwner {
  /** Something may have changed. It is called between segments, never during one, and may run users' code. */
  update(): void;
}

/** The IP and TCP headers without options. */
export function headerOverhead(path: Path): number {
  return (path.remote.family === 4 ? Ipv4.HeaderLength : Ipv6.HeaderLength) + Tcp.HeaderLength;
}

const NEVER = Number.POSITIVE_INFINITY;

/** One connection's state, and the calls that its socket makes. input.ts, output.ts and timers.ts drive it. */
export class Connection {
  state = State.SynSent;
  wasEstablished = false;
  owner: ConnectionOwner | null = null;
  /** Becomes the owner when the present one lets go in good order, so that the connection is no orphan. */
  heir: ConnectionOwner | null = null;
  /** Set until the connection is accepted. */
  listener: Listener | null = null;
  /** The peer's SYN is in, and stays unanswered until the owner decides. */
  held = false;
  /** Why it closed, if not in good order: an error code, or the error that took its path away. */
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
  /** What it had left to deliver when its socket went; -1 unless it counts as an orphan. */
  orphanBytes = -1;
  /** It has come back from the `TimeWaitRing`, and stays whole. */
  isRevived = false;
  /** It stands in for a connection that was reset, until the peer is known to have heard; see `confirmReset`. */
  isTombstone = false;
  releaseAddress: (() => void) | null = null;

  // What the handshake agreed.
  peerMss = 0;
  /** The payload of a full segment. */
  mss = 0;
  sendScale = 0;
  receiveScale = 0;
  sack = false;
  timestamps = false;
  timestampOffset = 0;

  // Sending. The queue starts at `sendUnacked`.
  readonly sendQueue: ByteQueue;
  readonly recovery: Recovery = new Recovery(this);
  sendUnacked = 0;
  sendNext = 0;
  /** Of data, so without the SYN and the FIN. */
  bytesAcknowledged = 0;
  sendWindow = 0;
  largestSendWindow = 0;
  /** The sequence number of the segment that last set `sendWindow` (SND.WL1). */
  windowSequence = 0;
  /** Where the last segment shorter than the MSS ended. */
  shortSegmentEnd = 0;
  /** Null while the path is too short to need it. */
  pacer: Pacer | null = null;
  /** Null until timeouts suggest that full segments do not get through. */
  mtuSearch: MtuSearch | null = null;
  noDelay = false;
  /** The owner wants an update once `hasRoom`. */
  awaitsRoom = false;
  /** The user has called `end()`, though writes may still be on their way here. */
  ending = false;
  finQueued = false;
  /** Whether the first data has had its wait for a FIN; see `Engine.serve`. */
  firstReplyWaited = false;
  finSent = false;

  // Receiving.
  readonly received: ReceiveBuffer;
  reassembly: Reassembly | null = null;
  receiveNext = 0;
  /** The furthest that the window has reached. */
  receiveEdge = 0;
  lastAckSent = 0;
  ackNow = false;
  unackedSegments = 0;
  /** How many more segments are acknowledged without delay. */
  quickAcks = QUICK_ACKS;
  /** When data last arrived in order. */
  receivedAt = -NEVER;
  /** A range to report once as received twice; empty if there is none. */
  duplicateStart = 0;
  duplicateEnd = 0;
  /** Where the peer's data ends, once a FIN has been seen, perhaps out of order. */
  finSequence: number | null = null;
  finReceived = false;
  recentTimestamp = 0;
  /** Where the peer's last segment ended. It is beyond `receiveNext` if the peer has sent data that has not arrived. */
  heardSequence = 0;

  // Times. One timer serves all deadlines, and is moved only to an earlier one.
  readonly timer: Timer;
  timerAt = NEVER;
  retransmitAt = NEVER;
  persistAt = NEVER;
  ackAt = NEVER;
  /** When sending is tried again, after the pacer or an empty pool has held it up. */
  sendAt = NEVER;
  challengedAt = -NEVER;
  sentAt: number;
  heardAt: number;
  /** When data was last written, acknowledged or received. */
  progressAt: number;
  /** Timeouts since the last progress. */
  retries = 0;
  /** How often our SYN has been sent again, at a timeout or for a repeated SYN of the peer's. */
  synResends = 0;
  /** How often the oldest unacknowledged segment has been sent again. */
  headResends = 0;
  persistRounds = 0;
  /** Window or keep-alive probes since the peer was last heard. */
  probes = 0;
  /** 0 if keep-alive is off. */
  keepAliveDelay = 0;
  /** The user's own milliseconds between keep-alive probes, and their number. 0 is the default. */
  keepAliveInterval = 0;
  keepAliveProbes = 0;
  /** The time between keep-alive probes doubles until it reaches this. */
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

  /** Sequence numbers sent and not acknowledged. */
  get outstanding(): number {
    return distance(this.sendUnacked, this.sendNext);
  }

  get unsent(): number {
    return this.finSent ? 0 : this.sendQueue.length - this.outstanding;
  }

  /** Whether a write can complete. */
  get hasRoom(): boolean {
    return this.unsent <= Bytes.Unsent;
  }

  /** Our timestamp clock, which ticks each millisecond. */
  get timestamp(): number {
    return advance(this.timestampOffset, Math.floor(this.engine.now));
  }

  /** The largest segment that the peer and the route allow, with its options, as the MSS option counts it. */
  get largestSegment(): number {
    return Math.min(this.peerMss, this.path.mtu - headerOverhead(this.path));
  }

  /** What the options of every segment take from its payload. */
  get optionSpace(): number {
    return this.timestamps ? OptionSpace.Timestamps : 0;
  }

  /** Fits `mss` to the path as it is now (RFC 9293, 3.7.1). Returns whether it fell. */
  fitPath(): boolean {
    const old = this.mss;
    const most = this.largestSegment;
    this.mss = Math.max(1, Math.min(most, this.mtuSearch?.size ?? most) - this.optionSpace);
    return this.mss < old;
  }

  /** Queues data. If it is `borrowed`, the caller leaves it alone until it has called `sendQueue.returnBorrowed`. */
  write(bytes: Buffer, borrowed: boolean): void {
    this.sendQueue.append(bytes, borrowed);
    this.progressAt = this.engine.recentTime();
    this.engine.schedule(this);
  }

  /** As `write`, for text. */
  writeText(text: string, encoding: BufferEncoding): number {
    this.engine.schedule(this);
    this.progressAt = this.engine.recentTime();
    return this.sendQueue.appendText(text, encoding);
  }

  /** Queues a packet's data, and owns the packet. If it is `kept`, the data is sent from there without a copy. */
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

  /** Lets the ACK of a bare FIN wait for our own FIN or data, as Linux does, which saves a segment. */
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

  /** The owner lets go. What it wrote is still delivered, unless it leaves data unread (RFC 2525, 2.17). */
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

  /** The owner resets the connection. What it has written leaves first, as far as the windows allow, as on Linux. */
  reset(): void {
    this.engine.tick();
    if (!this.isOpening) output(this, false);
    this.abort(null);
  }

  /** Ends the connection at once, and tells the peer. */
  abort(failure: ErrorCode | Error | null): void {
    if (this.state !== State.SynSent && this.state < State.TimeWait) sendReset(this);
    this.finish(failure);
  }

  /** Ends the connection in silence. What was received stays for the owner to read. */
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
