/** Processes a segment's payload and FIN (RFC 9293, 3.10.7.4, steps 7 and 8), and decides when to acknowledge them. */
import { mbuf_adj, truncate } from '../../mbuf/chain.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem } from '../../mbuf/mbuf.js';
import type { TcpHeader } from '../../wire/TcpHeader.js';
import { TcpFlag } from '../../wire/tcp.js';
import { type Connection, State } from './Connection.js';
import { QUICK_ACKS, Time } from './limits.js';
import { sendAck } from './output.js';
import { Insertion, Reassembly } from './Reassembly.js';
import { advance, before, distance } from './sequence.js';

/** Processes a segment that overlaps the receive window, and takes ownership of its packet. */
export function receiveText(c: Connection, header: TcpHeader, packet: mbuf_t, total: number): void {
  const old = Math.max(0, distance(header.sequence, c.receiveNext));
  const sequence = advance(header.sequence, old);
  const length = Math.min(total - old, distance(sequence, c.receiveEdge));
  if (old > 0) {
    noteDuplicate(c, header.sequence, old);
    mbuf_adj(packet, old);
    c.ackNow = true;
  }
  if (length < total - old) {
    truncate(packet, length);
    c.engine.ip.drop(null, 'tcpBeyondWindow');
    c.ackNow = true;
  } else if (header.flags & TcpFlag.Fin) {
    c.finSequence = advance(sequence, length);
    c.ackNow = true;
  }
  if (length === 0) {
    mbuf_freem(packet);
  } else if (c.owner === null && c.listener === null) {
    // The socket is closed, so a reset tells the peer that its data is lost (RFC 9293, 3.6.1).
    c.engine.ip.drop(packet, 'tcpSocketClosed');
    c.abort(null);
    return;
  } else if (sequence === c.receiveNext) {
    if (old === 0 && c.reassembly !== null && !before(advance(sequence, length - 1), c.reassembly.start))
      noteOverlap(c, sequence, length);
    receiveInOrder(c, packet, length);
  } else {
    receiveOutOfOrder(c, packet, sequence, length);
  }
  if (c.finSequence === c.receiveNext) receiveFin(c);
}

/** Makes the next ACK report these bytes as duplicates, in a D-SACK block (RFC 2883). */
export function noteDuplicate(c: Connection, sequence: number, length: number): void {
  c.duplicateStart = sequence;
  c.duplicateEnd = advance(sequence, length);
}

/**
 * Like `noteDuplicate`, for the first part of a segment that overlaps out-of-order data (RFC 2883, 4.2). Returns
 * whether there is an overlap.
 */
function noteOverlap(c: Connection, sequence: number, length: number): boolean {
  const end = advance(sequence, length);
  const held = c.reassembly?.firstOverlap(sequence, end) ?? null;
  if (held === null) return false;
  c.duplicateStart = before(sequence, held.start) ? held.start : sequence;
  c.duplicateEnd = before(end, held.end) ? end : held.end;
  return true;
}

export function enterTimeWait(c: Connection): void {
  c.state = State.TimeWait;
  c.progressAt = c.engine.now;
  c.engine.table.addTimeWait(c);
}

function receiveInOrder(c: Connection, packet: mbuf_t, length: number): void {
  const { engine, received, reassembly } = c;
  if (received.queue.length > 0 && engine.receiveMemory.bytes > engine.limits.receiveBytes) {
    engine.ip.drop(packet, 'tcpReceiveMemoryFull');
    return;
  }
  received.hold(packet, length);
  c.receiveNext = advance(c.receiveNext, length);
  c.progressAt = engine.now;
  // Ask IP to coalesce a bulk transfer's segments, except on a long path, where every second segment needs an ACK.
  engine.ip.expectsBulk = length >= c.mss && reassembly === null && !c.recovery.roundTrip.isLong;
  scheduleAck(c, length);
  if (reassembly === null || distance(c.receiveNext, reassembly.start) > 0) return;
  received.settle();
  c.receiveNext = reassembly.drain(c.receiveNext, received.queue);
  if (reassembly.isEmpty) c.reassembly = null;
}

/**
 * Decides whether to delay the ACK. It is not delayed for every second segment, for a packet larger than the MSS, or
 * while there is a gap (RFC 5681, 4.2). Nor is it delayed at the start or after an idle period, when the sender's
 * window is small and a delay would stall it.
 */
function scheduleAck(c: Connection, length: number): void {
  const { now } = c.engine;
  const pressing = length > c.mss || c.reassembly !== null;
  if (now - c.receivedAt > c.recovery.roundTrip.timeout) c.quickAcks = QUICK_ACKS;
  c.receivedAt = now;
  if (++c.unackedSegments > 1 || pressing || c.quickAcks > 0) c.ackNow = true;
  else c.ackAt = now + Time.DelayedAck;
  if (c.quickAcks > 0) c.quickAcks--;
  // On a long path, the sender derives its rate from the timing of ACKs, so do not wait for the end of the batch. With
  // only one ACK for each batch, Linux's slow start overshoots.
  if (c.ackNow && c.reassembly === null && length > c.mss / 2 && c.recovery.roundTrip.isLong) sendAck(c);
}

function receiveOutOfOrder(c: Connection, packet: mbuf_t, sequence: number, length: number): void {
  const { engine } = c;
  const reassembly = c.reassembly ?? new Reassembly(engine.reassemblyMemory);
  // The capacity may have fallen below the window that was already advertised.
  const window = Math.max(c.received.capacity, distance(c.receiveNext, c.receiveEdge));
  const tooLarge = reassembly.isFull || reassembly.footprint > 2 * window;
  if (tooLarge || engine.reassemblyMemory.bytes + length > engine.limits.reassemblyBytes) {
    engine.ip.drop(packet, 'tcpReassemblyFull');
    sendAck(c);
    return;
  }
  c.reassembly = reassembly;
  const overlaps = noteOverlap(c, sequence, length);
  const insertion = reassembly.insert(packet, sequence, length);
  mbuf_freem(packet);
  engine.events.outOfOrder++;
  // A peer without SACK counts duplicate ACKs, so each segment gets one. With SACK, a block that only grows is reported
  // once for each batch.
  if (c.sack && insertion === Insertion.Continued && !overlaps) c.ackNow = true;
  else sendAck(c);
}

function receiveFin(c: Connection): void {
  c.receiveNext = advance(c.receiveNext, 1);
  c.finReceived = true;
  c.ackNow = true;
  c.dropReassembly();
  if (c.state === State.Established) c.state = State.CloseWait;
  else if (c.state === State.FinWait2) enterTimeWait(c);
  else c.state = c.finSent ? State.Closing : State.LastAck;
}
