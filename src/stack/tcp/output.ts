/** Decides what a connection sends and when, and builds its segments. */

import { Size } from '../../mbuf/layout.js';
import { largeClustersFree } from '../../mbuf/pool.js';
import type { TcpHeader } from '../../wire/TcpHeader.js';
import { Tcp, TcpFlag } from '../../wire/tcp.js';
import { type Connection, headerOverhead, State } from './Connection.js';
import { Bytes, Retries, Time, Window } from './limits.js';
import type { MtuSearch } from './MtuSearch.js';
import { Pacer } from './Pacer.js';
import { sendSegment } from './segment.js';
import { advance, before, distance, within } from './sequence.js';
import { updateTimer } from './timers.js';

const enum Packet {
  /** The length in bytes of the largest IP packet. */
  Largest = 0xffff,
  /** The payload that fits a small cluster behind any header. */
  SmallPayload = Size.Small - Size.Headroom - Tcp.MaxHeaderLength,
  /** The number of large clusters that TCP leaves free for drivers to read into. */
  LargeReserve = 32,
}

/** The number of segments that must be able to follow an MTU probe: three for duplicate ACKs, and one spare. */
const PROBE_FOLLOWERS = 4;

/** Sends everything that is due, and updates the timer. `paced` is false for the last send before a forced close. */
export function output(c: Connection, paced = true): void {
  if (c.state === State.Closed) return;
  if (!c.isOpening) {
    if (c.unsent > 0 || c.recovery.scoreboard.lostBytes > 0 || c.finQueued !== c.finSent) sendData(c, paced);
    if (c.ackNow || windowUpdateIsDue(c)) sendAck(c);
  }
  updateTimer(c);
}

export function sendAck(c: Connection): void {
  sendControl(c, acceptableSequence(c), TcpFlag.Ack);
}

/** Sends an ACK for an unacceptable segment. It is rate-limited, so that two hosts cannot loop (RFC 5961, 7). */
export function sendChallengeAck(c: Connection): void {
  if (c.engine.now - c.challengedAt < Time.ChallengeAckGap) return;
  c.challengedAt = c.engine.now;
  sendAck(c);
}

/** Sends a window or keep-alive probe. Its sequence number is old, which makes the peer answer with an ACK. */
export function sendProbe(c: Connection): void {
  c.probes++;
  sendControl(c, advance(c.sendUnacked, -1), TcpFlag.Ack);
}

export function sendReset(c: Connection): void {
  const { engine } = c;
  const sequence = acceptableSequence(c);
  const header = engine.outgoing.reset(c.localPort, c.remotePort, sequence, c.receiveNext, TcpFlag.Rst | TcpFlag.Ack);
  stamp(c, header);
  engine.events.resetsSent++;
  engine.send(c.path, header);
}

/** Sends a tail loss probe, with new data if possible. Its ACK reveals which segments were lost (RFC 8985, 7.3). */
export function sendTailProbe(c: Connection): void {
  const mss = c.mss - sackSpace(c);
  const fresh = Math.min(c.unsent, mss, windowFrom(c, c.sendNext));
  const last = c.recovery.scoreboard.lastUnsacked();
  c.engine.events.tailProbes++;
  if (fresh > 0) {
    sendNew(c, fresh, mss);
  } else if (last !== null) {
    const length = Math.min(last.length, mss);
    resend(c, advance(last.end, -length), length, mss);
  }
  c.recovery.probeSent(fresh <= 0);
  c.retransmitAt = c.engine.now + c.recovery.roundTrip.timeout;
}

/**
 * Sends into a window that is smaller than a segment, after waiting in vain for it to grow (RFC 9293, 3.8.6.2.1, rule
 * 4).
 */
export function sendIntoSmallWindow(c: Connection): void {
  const mss = c.mss - sackSpace(c);
  sendNew(c, Math.min(c.unsent, c.sendWindow, mss), mss);
}

/** Adapts the MSS to the path MTU. If the MSS fell, the data in flight was too large and is resent (RFC 1191, 6.4). */
export function followPath(c: Connection): void {
  if (c.fitPath() && c.outstanding > 0) c.recovery.resendAll();
}

function sendData(c: Connection, isPaced: boolean): void {
  const { engine, path, recovery } = c;
  followPath(c);
  if (c.outstanding === 0 && engine.now - c.sentAt > recovery.roundTrip.timeout) recovery.congestion.restart(c.mss);
  if (!path.writable) {
    engine.waitForDrain(c);
    return;
  }
  const mss = c.mss - sackSpace(c);
  const paced = isPaced ? pacedAllowance(c) : Bytes.InFlight;
  let sent = 0;
  for (let length = sendNext(c, mss, paced); length > 0; length = sendNext(c, mss, paced - sent)) {
    sent += length;
    if (sent >= Bytes.Burst || !path.writable) {
      engine.schedule(c);
      break;
    }
  }
  if (sent > 0) recovery.used = recovery.pipe;
  if (c.pacer !== null) waitForPacer(c, c.pacer, paced - sent, mss);
}

/** Returns the number of bytes that pacing allows to be sent now. */
function pacedAllowance(c: Connection): number {
  const { recovery } = c;
  if (!recovery.isPaced) {
    c.pacer = null;
    return Bytes.InFlight;
  }
  c.pacer ??= new Pacer();
  return Math.floor(c.pacer.allowance(c.engine.now, recovery.pacingRate, c.mss, c.outstanding === 0));
}

/** Schedules the next send if only the pacer is holding data back. `left` is the pacer's remaining allowance. */
function waitForPacer(c: Connection, pacer: Pacer, left: number, mss: number): void {
  const { recovery } = c;
  const waiting = recovery.scoreboard.lostBytes + Math.min(c.unsent, windowFrom(c, c.sendNext));
  if (left >= mss || waiting <= 0 || windowAllowance(c, mss) < mss) return;
  c.sendAt = c.engine.now + pacer.delay(mss, recovery.pacingRate);
  // Data that only the pacer holds back counts as using the window, so that the window can grow (RFC 9002, 7.8).
  recovery.used = Math.min(recovery.pipe + waiting, recovery.congestion.window);
}

/**
 * Returns the bytes that congestion control allows. With nothing in the network, no ACK will come to open the window,
 * so one segment is always allowed.
 */
function windowAllowance({ recovery }: Connection, mss: number): number {
  return Math.max(recovery.allowance, recovery.pipe === 0 ? mss : 0);
}

/**
 * Sends one packet if the windows and the pacer allow, preferring lost data to new data. Returns the number of sequence
 * numbers sent.
 */
function sendNext(c: Connection, mss: number, paced: number): number {
  const { recovery } = c;
  const allowed = Math.max(0, Math.min(windowAllowance(c, mss), paced));
  const lost = recovery.scoreboard.firstLost();
  const most = Math.min(largestPayload(c, mss), allowed - (allowed % mss));
  if (lost !== null) {
    const length = Math.min(lost.length, recovery.urgent ? Math.max(most, mss) : most);
    return resend(c, lost.start, length, mss);
  }
  const { unsent } = c;
  if (unsent === 0) return c.finQueued && !c.finSent ? sendNew(c, 0, mss) : 0;
  const window = windowFrom(c, c.sendNext);
  let length = Math.min(unsent, most, window);
  if (length <= 0) return 0;
  const probed = c.mtuSearch === null || mss !== c.mss ? 0 : sendMtuProbe(c, c.mtuSearch, Math.min(unsent, window));
  if (probed > 0) return probed;
  if (length < most) {
    // To avoid silly window syndrome, a short segment must either hold the last queued data or fill at least half of
    // the peer's largest window (RFC 9293, 3.8.6.2.1).
    const worthwhile = length === unsent ? nagleAllows(c) : length < mss && length >= c.largestSendWindow / 2;
    if (!worthwhile) length -= length % mss;
  }
  return length > 0 ? sendNew(c, length, mss) : 0;
}

/**
 * Sends an MTU probe, which is one segment larger than the MSS, if one is due. Enough data must be able to follow it
 * for the peer's ACKs to reveal its loss (RFC 4821, 7.4). `available` is the number of unsent bytes that fit the peer's
 * window. Returns the probe's length, or 0.
 */
function sendMtuProbe(c: Connection, search: MtuSearch, available: number): number {
  const size = search.nextProbe(c.largestSegment, c.engine.now);
  const length = size - c.optionSpace;
  const needed = length + PROBE_FOLLOWERS * c.mss;
  if (size === 0 || !c.recovery.isCalm || Math.min(available, c.recovery.congestion.window) < needed) return 0;
  const start = c.sendNext;
  if (sendNew(c, length, length) === 0) return 0;
  search.probeSent(size, start, length);
  c.engine.events.mtuProbes++;
  return length;
}

/** Whether Nagle's algorithm allows a short segment. In Minshall's variant, one may be unacknowledged at a time. */
function nagleAllows(c: Connection): boolean {
  return (
    c.noDelay ||
    c.finQueued ||
    c.shortSegmentEnd === c.sendUnacked ||
    !within(c.shortSegmentEnd, c.sendUnacked, c.sendNext)
  );
}

/**
 * Returns the largest payload for one packet, which may hold many segments. A card without segmentation offload gets
 * large packets too, because segmenting them in software costs less than building each segment here.
 */
function largestPayload(c: Connection, mss: number): number {
  const { path } = c;
  if (largeClustersFree() <= Packet.LargeReserve) return Math.min(mss, Packet.SmallPayload);
  const room = Packet.Largest - headerOverhead(path) - (Tcp.MaxHeaderLength - Tcp.HeaderLength);
  return Math.max(mss, room - (room % mss));
}

/** Returns the bytes that the peer's window allows from `sequence` on. It is negative if the window has shrunk. */
function windowFrom(c: Connection, sequence: number): number {
  return Math.min(c.sendWindow, Bytes.InFlight) - distance(c.sendUnacked, sequence);
}

function sendNew(c: Connection, length: number, mss: number): number {
  const start = c.sendNext;
  const fin = c.finQueued && length === c.unsent;
  if (!transmit(c, start, length, fin, mss)) return 0;
  c.sendNext = advance(start, fin ? length + 1 : length);
  c.finSent = fin;
  if (length % mss !== 0) c.shortSegmentEnd = c.sendNext;
  c.recovery.sent(start, c.sendNext, c.engine.now);
  return distance(start, c.sendNext);
}

/** Retransmits up to `count` sequence numbers, of which the last may be the FIN. A FIN needs no room in the window. */
function resend(c: Connection, start: number, count: number, mss: number): number {
  if (count <= 0) return 0;
  const data = c.sendQueue.length - distance(c.sendUnacked, start);
  const length = Math.min(count, data, Math.max(0, windowFrom(c, start)));
  const fin = length === data && count > data;
  const taken = fin ? length + 1 : length;
  if (taken === 0 || !transmit(c, start, length, fin, mss)) return 0;
  c.recovery.resent(start, advance(start, taken), c.engine.now);
  c.engine.events.retransmits += Math.ceil(taken / mss);
  return taken;
}

function transmit(c: Connection, sequence: number, length: number, fin: boolean, mss: number): boolean {
  const { engine } = c;
  const offset = distance(c.sendUnacked, sequence);
  const push = length > 0 && offset + length === c.sendQueue.length;
  const header = prepareHeader(c, sequence, TcpFlag.Ack | (push ? TcpFlag.Psh : 0) | (fin ? TcpFlag.Fin : 0));
  if (mss === c.mss) header.sackCount = 0;
  if (!sendSegment(c.path, header, c.sendQueue, offset, length, mss)) {
    c.sendAt = engine.now + Time.EmptyPoolRetry;
    return false;
  }
  engine.events.segmentsSent++;
  c.sentAt = engine.now;
  c.pacer?.sent(length);
  const restartsTimer = offset === 0 && (c.outstanding === 0 || c.headResends++ < Retries.TimerRestarts);
  if (restartsTimer) c.retransmitAt = engine.now + c.recovery.roundTrip.timeout;
  ackSent(c, header);
  return true;
}

function sendControl(c: Connection, sequence: number, flags: number): void {
  const header = prepareHeader(c, sequence, flags);
  if (c.engine.send(c.path, header)) ackSent(c, header);
  else c.sendAt = c.engine.now + Time.EmptyPoolRetry;
}

/**
 * Returns the sequence number for a segment without data. This is `sendNext`, unless the peer has shrunk its window to
 * end before `sendNext` by more than window scaling can round off. Then it is the window's right edge.
 */
function acceptableSequence(c: Connection): number {
  const excess = c.outstanding - c.sendWindow;
  return c.isOpening || excess <= 1 << c.sendScale ? c.sendNext : advance(c.sendUnacked, c.sendWindow);
}

function prepareHeader(c: Connection, sequence: number, flags: number): TcpHeader {
  const header = c.engine.outgoing.reset(c.localPort, c.remotePort, sequence, c.receiveNext, flags);
  header.window = receiveWindow(c) >> c.receiveScale;
  stamp(c, header);
  if (c.sack) {
    if (c.duplicateStart !== c.duplicateEnd) header.addSack(c.duplicateStart, c.duplicateEnd);
    c.reassembly?.report(header, c.timestamps ? 3 : 4);
  }
  return header;
}

/** Adds the timestamp option if it was negotiated. Every segment then carries it, even a reset (RFC 7323, 3.2). */
function stamp(c: Connection, header: TcpHeader): void {
  if (!c.timestamps) return;
  header.hasTimestamps = true;
  header.timestamp = c.timestamp;
  header.timestampEcho = c.recentTimestamp;
}

/** Returns the payload bytes that SACK blocks take from the next segments. With a tiny MSS, data carries no blocks. */
function sackSpace(c: Connection): number {
  if (!c.sack || (c.reassembly === null && c.duplicateStart === c.duplicateEnd)) return 0;
  const header = prepareHeader(c, 0, 0);
  const { length } = header;
  header.sackCount = 0;
  return c.mss > Tcp.MaxHeaderLength ? length - header.length : 0;
}

function ackSent(c: Connection, header: TcpHeader): void {
  const edge = advance(c.receiveNext, header.window << c.receiveScale);
  if (before(c.receiveEdge, edge)) c.receiveEdge = edge;
  c.lastAckSent = c.receiveNext;
  c.duplicateEnd = c.duplicateStart;
  c.ackNow = false;
  c.unackedSegments = 0;
  c.ackAt = Number.POSITIVE_INFINITY;
}

/**
 * Returns the receive window to advertise. Its right edge never moves back, and advances only by a useful amount
 * (RFC 9293, 3.8.6.2.2).
 */
function receiveWindow(c: Connection): number {
  const { received, engine } = c;
  if (engine.receiveMemory.bytes > engine.limits.receiveBytes / 2) received.capacity = Bytes.InitialReceiveBuffer;
  const offered = Math.max(0, distance(c.receiveNext, c.receiveEdge));
  const free = Math.min(received.capacity - received.length, Window.LargestField << c.receiveScale);
  return received.length === 0 || free - offered >= c.mss ? Math.max(free, offered) : offered;
}

/** Whether reading has made room for at least twice what the peer believes it may send. */
function windowUpdateIsDue(c: Connection): boolean {
  if (!c.isReceiving || c.isTombstone) return false;
  const offered = distance(c.receiveNext, c.receiveEdge);
  // A SYN can advertise only 65,535 bytes, one less than half the initial buffer. Adding 1 avoids an update for that.
  return offered + 1 < c.received.capacity / 2 && receiveWindow(c) >= Math.max(2 * offered, 2 << c.receiveScale);
}
