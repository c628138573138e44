/** Processes a segment that arrives for a connection (RFC 9293, 3.10.7), with the checks of RFC 5961 and RFC 7323. */
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import type { TcpHeader } from '../../wire/TcpHeader.js';
import { TcpFlag } from '../../wire/tcp.js';
import { type Connection, State } from './Connection.js';
import { acceptSyn, establish, sendSyn } from './handshake.js';
import { Time } from './limits.js';
import { sendAck, sendChallengeAck } from './output.js';
import { enterTimeWait, noteDuplicate, receiveText } from './receive.js';
import { sequenceLength } from './segment.js';
import { advance, before, distance, within } from './sequence.js';

/** Processes a segment, and takes ownership of `packet`, which holds only the payload. It runs no user code. */
export function input(c: Connection, header: TcpHeader, packet: mbuf_t): void {
  const length = mbuf_pkthdr_len(packet);
  const fault = c.state === State.SynSent ? inSynSent(c, header, length) : control(c, header, length);
  c.engine.schedule(c);
  if (fault !== null) c.engine.ip.drop(packet, fault);
  else if (c.isReceiving && (length > 0 || header.flags & TcpFlag.Fin)) receiveText(c, header, packet, length);
  else mbuf_freem(packet);
}

/** Processes a segment in SYN-SENT. Like the functions below, it returns a drop reason, or null to keep the segment. */
function inSynSent(c: Connection, header: TcpHeader, length: number): string | null {
  const acks = (header.flags & TcpFlag.Ack) !== 0;
  if (acks && header.acknowledgment !== c.sendNext) {
    c.engine.refuse(c.path, header, length);
    return 'tcpBadAck';
  }
  if (header.flags & TcpFlag.Rst) {
    if (!acks) return 'tcpBadReset';
    c.engine.events.resetsReceived++;
    c.finish('ECONNREFUSED');
    return null;
  }
  if ((header.flags & TcpFlag.Syn) === 0) return 'tcpBadFlags';
  acceptSyn(c, header);
  header.sequence = c.receiveNext;
  if (acks) {
    establish(c, header);
    c.ackNow = true;
  } else {
    sendSyn(c);
  }
  return null;
}

/** Processes everything except the payload and the FIN, in any state after SYN-SENT. */
function control(c: Connection, header: TcpHeader, length: number): string | null {
  if (header.flags & TcpFlag.Rst) return reset(c, header);
  if (c.held) return whileHeld(c, header);
  if (c.isTombstone) {
    c.engine.refuse(c.path, header, length);
    return 'tcpNoConnection';
  }
  if (header.flags & TcpFlag.Syn) return repeatedSyn(c, header);
  if ((header.flags & TcpFlag.Ack) === 0) return 'tcpBadFlags';
  const stamped = c.timestamps && header.hasTimestamps;
  const span = sequenceLength(header, length);
  if (stamped && before(header.timestamp, c.recentTimestamp) && c.engine.now - c.heardAt < Time.TimestampLife) {
    answerUnacceptable(c, span);
    return 'tcpOldTimestamp';
  }
  const offset = distance(c.receiveNext, header.sequence);
  if (offset + Math.max(span, 1) <= 0) {
    if (length > 0) noteDuplicate(c, header.sequence, length);
    if (c.state === State.TimeWait && header.flags & TcpFlag.Fin) c.progressAt = c.engine.now;
    answerUnacceptable(c, span);
    return span > 0 ? 'tcpDuplicate' : 'tcpOutOfWindow';
  }
  if (offset > Math.max(0, distance(c.receiveNext, c.receiveEdge))) {
    answerUnacceptable(c, span);
    return 'tcpOutOfWindow';
  }
  if (c.state === State.SynReceived) {
    if (header.acknowledgment !== c.sendNext) {
      c.engine.refuse(c.path, header, length);
      return 'tcpBadAck';
    }
    establish(c, header);
  } else if (!within(header.acknowledgment, advance(c.sendUnacked, -c.largestSendWindow), c.sendNext)) {
    sendChallengeAck(c);
    return 'tcpBadAck';
  }
  if (stamped && !before(c.lastAckSent, header.sequence)) c.recentTimestamp = header.timestamp;
  if (stamped && c.recovery.roundTrip.isLong) c.recovery.roundTrip.echoed(distance(header.timestampEcho, c.timestamp));
  c.heardAt = c.engine.now;
  c.heardSequence = advance(header.sequence, span);
  c.probes = 0;
  if (!before(header.acknowledgment, c.sendUnacked)) acknowledge(c, header, span);
  // An ACK that a later ACK has overtaken may still have useful SACK blocks (RFC 6675, 5).
  else if (header.sackCount > 0) c.recovery.acknowledged(header, 0, false, c.engine.now);
  return null;
}

/**
 * Processes a segment while the SYN is held, without answering. It records a repeated SYN's timestamp for the SYN-ACK
 * to echo, so that the peer does not count the whole wait as a round trip.
 */
function whileHeld(c: Connection, header: TcpHeader): string {
  if ((header.flags & (TcpFlag.Syn | TcpFlag.Ack)) !== TcpFlag.Syn) return 'tcpBadFlags';
  if (header.hasTimestamps) c.recentTimestamp = header.timestamp;
  c.heardAt = c.engine.now;
  return 'tcpDuplicate';
}

/** Acknowledges an unacceptable segment. Data bypasses the rate limit, since its sender may have missed an ACK. */
function answerUnacceptable(c: Connection, span: number): void {
  if (span > 0) sendAck(c);
  else sendChallengeAck(c);
}

/**
 * Validates and processes a reset (RFC 5961, 3.2). `lastAckSent` is accepted as its sequence number too, because a peer
 * that resets in answer to that ACK knows no later number.
 */
function reset(c: Connection, header: TcpHeader): string | null {
  const { sequence } = header;
  const atFin = c.finReceived && sequence === c.finSequence;
  if (sequence !== c.receiveNext && sequence !== c.lastAckSent && !atFin) {
    const offset = distance(c.receiveNext, sequence);
    if (!c.held && offset > 0 && offset <= distance(c.receiveNext, c.receiveEdge)) sendChallengeAck(c);
    return 'tcpBadReset';
  }
  c.engine.events.resetsReceived++;
  if (c.state === State.TimeWait) c.finish(null);
  else if (c.isOpening) c.finish('ECONNREFUSED');
  else c.finish(c.finReceived ? 'EPIPE' : 'ECONNRESET');
  return null;
}

/** Processes a further SYN. It gets a challenge ACK (RFC 5961, 4.2), unless it repeats the handshake's own SYN. */
function repeatedSyn(c: Connection, header: TcpHeader): string | null {
  if (c.state !== State.SynReceived || advance(header.sequence, 1) !== c.receiveNext) {
    sendChallengeAck(c);
    return 'tcpUnexpectedSyn';
  }
  if (header.flags & TcpFlag.Ack && header.acknowledgment === c.sendNext) {
    // This is a simultaneous open.
    header.sequence = c.receiveNext;
    establish(c, header);
    c.ackNow = true;
    return null;
  }
  // The peer measures the handshake's round trip from the echoed timestamp (RFC 7323, 4.3).
  if (header.hasTimestamps && before(c.recentTimestamp, header.timestamp)) c.recentTimestamp = header.timestamp;
  c.synResends++;
  sendSyn(c);
  return 'tcpDuplicate';
}

function acknowledge(c: Connection, header: TcpHeader, span: number): void {
  const { now } = c.engine;
  const acked = distance(c.sendUnacked, header.acknowledgment);
  const window = header.window << c.sendScale;
  const wasOutstanding = c.outstanding > 0;
  const duplicate = acked === 0 && span === 0 && window === c.sendWindow && window > 0;
  if (acked > 0 || !before(header.sequence, c.windowSequence)) {
    c.windowSequence = header.sequence;
    c.sendWindow = window;
    if (window > c.largestSendWindow) c.largestSendWindow = window;
  }
  if (duplicate && header.sackCount === 0) c.recovery.repeatedAck();
  if (!wasOutstanding && header.sackCount === 0) return;
  c.sendUnacked = header.acknowledgment;
  c.recovery.acknowledged(header, acked, duplicate && wasOutstanding, now);
  if (acked === 0) return;
  c.bytesAcknowledged += Math.min(acked, c.sendQueue.length);
  c.sendQueue.discard(acked);
  c.mtuSearch?.acknowledged(c.sendUnacked);
  c.retries = 0;
  c.headResends = 0;
  c.softError = null;
  c.progressAt = now;
  c.retransmitAt = now + c.recovery.roundTrip.timeout;
  c.path.confirm();
  if (!c.finSent || c.outstanding > 0) return;
  if (c.state === State.FinWait1) c.state = State.FinWait2;
  else if (c.state === State.Closing) enterTimeWait(c);
  else c.finish(null);
}
