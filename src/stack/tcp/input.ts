/** A segment arrives for a connection (RFC 9293, 3.10.7), with the checks of RFC 5961 and RFC 7323. */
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

/** Takes a segment whose packet is trimmed to the payload, and owns that. It runs no user's code. */
export function input(c: Connection, header: TcpHeader, packet: mbuf_t): void {
  const length = mbuf_pkthdr_len(packet);
  const fault = c.state === State.SynSent ? inSynSent(c, header, length) : control(c, header, length);
  c.engine.schedule(c);
  if (fault !== null) c.engine.ip.drop(packet, fault);
  else if (c.isReceiving && (length > 0 || header.flags & TcpFlag.Fin)) receiveText(c, header, packet, length);
  else mbuf_freem(packet);
}

/** Like the functions below, returns the reason to drop the segment, or null. */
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

/** Everything but the text and the FIN. */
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
  // An ACK that a later one has overtaken still tells of SACKed data (RFC 6675, 5).
  else if (header.sackCount > 0) c.recovery.acknowledged(header, 0, false, c.engine.now);
  return null;
}

/** Nothing is answered. The SYN-ACK will echo the latest SYN's timestamp, so that the wait is no part of a round trip. */
function whileHeld(c: Connection, header: TcpHeader): string {
  if ((header.flags & (TcpFlag.Syn | TcpFlag.Ack)) !== TcpFlag.Syn) return 'tcpBadFlags';
  if (header.hasTimestamps) c.recentTimestamp = header.timestamp;
  c.heardAt = c.engine.now;
  return 'tcpDuplicate';
}

/** Data always gets an answer, since its sender may have missed an ACK. */
function answerUnacceptable(c: Connection, span: number): void {
  if (span > 0) sendAck(c);
  else sendChallengeAck(c);
}

/** RFC 5961, 3.2. A peer that resets in answer to our last ACK knows of nothing later, so that number counts too. */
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

/** RFC 5961, 4.2, except for the SYN that opened the connection. */
function repeatedSyn(c: Connection, header: TcpHeader): string | null {
  if (c.state !== State.SynReceived || advance(header.sequence, 1) !== c.receiveNext) {
    sendChallengeAck(c);
    return 'tcpUnexpectedSyn';
  }
  if (header.flags & TcpFlag.Ack && header.acknowledgment === c.sendNext) {
    // Both ends opened at once.
    header.sequence = c.receiveNext;
    establish(c, header);
    c.ackNow = true;
    return null;
  }
  // The peer times its handshake by the echo (RFC 7323, 4.3).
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
