/** The handshake that opens a connection (RFC 9293, 3.5), and the options that it negotiates. */

import { buildIcmpError, REFUSALS, type RefusalCode } from '../../wire/icmp.js';
import { Protocol } from '../../wire/ip.js';
import { buildQuote, IpLimit } from '../../wire/ip-header.js';
import type { TcpHeader } from '../../wire/TcpHeader.js';
import { Tcp, TcpFlag } from '../../wire/tcp.js';
import { sendIcmp } from '../icmp/send.js';
import type { Path } from '../transport.js';
import { type Connection, headerOverhead, State } from './Connection.js';
import { Bytes, Time, Window } from './limits.js';
import { advance, distance } from './sequence.js';
import { updateTimer } from './timers.js';

/** The MSS that a SYN announces, or else the default (RFC 9293, 3.7.1). */
export function announcedMss(syn: TcpHeader, path: Path): number {
  if (syn.mss === 0) return path.remote.family === 4 ? 536 : 1220;
  return Math.max(syn.mss, Bytes.LeastMss);
}

/** Sets the window and options of an outgoing SYN or SYN-ACK. The caller adds the timestamps. */
export function offerOptions(header: TcpHeader, path: Path, scale: boolean, sack: boolean): void {
  header.window = Window.LargestField;
  header.mss = Math.min(path.linkMtu, 0xffff) - headerOverhead(path);
  header.windowScale = scale ? Window.Scale : -1;
  header.sackPermitted = sack;
}

export function startSequence(c: Connection, initial: number): void {
  c.sendUnacked = initial;
  c.sendNext = advance(initial, 1);
  c.shortSegmentEnd = initial;
}

/**
 * Starts the sequence numbers beyond those of `former`, the connection in TIME-WAIT that `c` replaces, so that an old
 * segment cannot be mistaken for a new one (RFC 9293, 3.6.1).
 */
export function startBeyond(c: Connection, former: Connection): void {
  startSequence(c, advance(former.sendNext, Window.LargestField + 2));
}

/** Records the initial sequence number and the options of the peer's SYN. */
export function acceptSyn(c: Connection, syn: TcpHeader): void {
  const scales = syn.windowScale >= 0;
  c.state = State.SynReceived;
  c.receiveNext = advance(syn.sequence, 1);
  c.lastAckSent = c.receiveNext;
  c.receiveEdge = advance(c.receiveNext, Window.LargestField);
  c.windowSequence = syn.sequence;
  c.sendWindow = syn.window;
  c.largestSendWindow = syn.window;
  c.peerMss = announcedMss(syn, c.path);
  c.sendScale = scales ? Math.min(syn.windowScale, Window.LargestScale) : 0;
  c.receiveScale = scales ? Window.Scale : 0;
  c.sack = syn.sackPermitted;
  c.timestamps = syn.hasTimestamps;
  c.recentTimestamp = syn.timestamp;
  c.fitPath();
}

/** Sends the SYN, or the SYN-ACK if the peer's SYN has arrived. */
export function sendSyn(c: Connection): void {
  const first = c.state === State.SynSent;
  const flags = first ? TcpFlag.Syn : TcpFlag.Syn | TcpFlag.Ack;
  const header = c.engine.outgoing.reset(c.localPort, c.remotePort, c.sendUnacked, c.receiveNext, flags);
  offerOptions(header, c.path, first || c.receiveScale > 0, first || c.sack);
  header.hasTimestamps = first || c.timestamps;
  header.timestamp = c.timestamp;
  header.timestampEcho = c.recentTimestamp;
  c.engine.send(c.path, header);
}

/**
 * Enters ESTABLISHED once the peer has acknowledged the SYN. `ack` is null for a connection made from a SYN cookie,
 * because the time at which its SYN-ACK was sent is unknown.
 */
export function establish(c: Connection, ack: TcpHeader | null): void {
  const { roundTrip } = c.recovery;
  c.engine.table.removeHalfOpen(c);
  c.state = State.Established;
  c.wasEstablished = true;
  c.sendUnacked = c.sendNext;
  c.retransmitAt = Number.POSITIVE_INFINITY;
  c.heardAt = c.engine.now;
  c.progressAt = c.engine.now;
  const age = c.timestamps && ack?.hasTimestamps ? distance(ack.timestampEcho, c.timestamp) : -1;
  // If the SYN was resent, only a timestamp tells which copy was answered (RFC 6298, 3). Without a timestamp, the
  // retransmission timeout becomes 3 s (RFC 6298, 5.7).
  if (ack !== null && c.synResends === 0) roundTrip.sample(c.engine.now - c.sentAt, true);
  else if (age >= 0 && age <= c.engine.now - c.sentAt + 1) roundTrip.sample(age, false);
  else if (c.retries > 0) roundTrip.timeout = 3 * Time.InitialRto;
  c.retries = 0;
  c.recovery.start();
  c.path.confirm();
}

/** Answers a SYN that was held. */
export function acceptHeld(c: Connection): void {
  c.held = false;
  c.sentAt = c.engine.tick();
  sendSyn(c);
  updateTimer(c);
}

/** Refuses a held SYN, with a reset or with the ICMP error that makes the peer fail with `code`. */
export function refuseHeld(c: Connection, code: RefusalCode): void {
  if (code === 'ECONNREFUSED') {
    c.abort(null);
    return;
  }
  const { local, remote } = c.path;
  const transport = new DataView(new ArrayBuffer(IpLimit.QuotedTransport));
  transport.setUint16(Tcp.SourcePort, c.remotePort);
  transport.setUint16(Tcp.DestinationPort, c.localPort);
  transport.setInt32(Tcp.Sequence, advance(c.receiveNext, -1));
  const quote = buildQuote({ source: remote, destination: local, protocol: Protocol.Tcp, transport });
  if (!sendIcmp(c.path, buildIcmpError(local.family, REFUSALS[code], 0, quote))) c.engine.ip.drop(null, 'tcpNoBuffer');
  c.finish(null);
}
