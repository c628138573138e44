/** A connection's deadlines, and what happens at each. */
import { type Connection, State } from './Connection.js';
import { sendSyn } from './handshake.js';
import { QUICK_ACKS, Retries, Time } from './limits.js';
import { MtuSearch } from './MtuSearch.js';
import { output, sendIntoSmallWindow, sendProbe, sendTailProbe } from './output.js';

const NEVER = Number.POSITIVE_INFINITY;

/**
 * Arms the timer for the earliest deadline. The timer is not moved when a deadline is postponed; it then fires early,
 * finds nothing due, and is armed again.
 */
export function updateTimer(c: Connection): void {
  const { now } = c.engine;
  const { timeout } = c.recovery.roundTrip;
  if (isStalled(c)) {
    c.retransmitAt = NEVER;
    // Zero-window probes back off. The wait before sending into a small window does not (RFC 9293, 3.8.6.2.1, rule 4).
    const wait = c.sendWindow > 0 ? Math.min(timeout, Time.SmallWindow) : timeout * 2 ** c.persistRounds;
    c.persistAt = Math.min(c.persistAt, now + Math.min(wait, Time.LongestRto));
  } else {
    c.persistAt = NEVER;
    c.persistRounds = 0;
    if (c.outstanding === 0 || c.held) c.retransmitAt = NEVER;
    else if (c.retransmitAt === NEVER) c.retransmitAt = now + timeout;
  }
  const sending = Math.min(c.retransmitAt, c.persistAt, tailProbeAt(c), c.recovery.reorderAt, c.sendAt);
  const next = Math.min(sending, c.ackAt, keepAliveAt(c), giveUpAt(c));
  if (next >= c.timerAt) return;
  c.timerAt = next;
  c.timer.arm(next - now);
}

export function expire(c: Connection): void {
  // The clock computes its own deadline from the delay, and rounding can put that just before `timerAt`.
  const now = Math.max(c.engine.tick(), c.timerAt);
  c.timerAt = NEVER;
  if (giveUpAt(c) <= now) {
    c.abort(c.state === State.TimeWait ? null : 'ETIMEDOUT');
    return;
  }
  if (c.sendAt <= now) c.sendAt = NEVER;
  if (c.ackAt <= now) {
    c.ackAt = NEVER;
    c.ackNow = true;
    // No reply came to carry the ACK. Nagle's algorithm may be making the peer wait for it, so stop delaying ACKs for a
    // while.
    c.quickAcks = QUICK_ACKS;
  }
  if (c.recovery.reorderAt <= now) c.recovery.detectLoss(now);
  else if (isTailProbeDue(c, now)) sendTailProbe(c);
  else if (c.retransmitAt <= now) retransmit(c);
  else if (c.persistAt <= now) persist(c);
  else if (keepAliveAt(c) <= now) probe(c, c.keepAliveProbes || Retries.KeepAlive);
  output(c);
  if (c.awaitsRoom) c.engine.schedule(c);
}

/** Sends a keep-alive probe now. Keep-alive must be on, so that the probe is repeated until the peer answers. */
export function askPeer(c: Connection): void {
  c.sentAt = c.engine.tick();
  c.probes = 0;
  sendProbe(c);
  updateTimer(c);
}

/** Retransmits or probes at once, instead of waiting for a backed-off timer. Call it when an outage has ended. */
export function retryNow(c: Connection): void {
  const now = c.engine.tick();
  if (c.retransmitAt !== NEVER) c.retransmitAt = now;
  else if (c.persistAt !== NEVER) c.persistAt = now;
  else if (keepAliveAt(c) !== NEVER) askPeer(c);
  updateTimer(c);
}

/** Whether only the peer's window is blocking the connection. No ACK is then certain to come, so it must be probed. */
function isStalled(c: Connection): boolean {
  if (c.isOpening) return false;
  return c.outstanding > 0 ? c.sendWindow === 0 : c.sendWindow < Math.min(c.unsent, c.mss);
}

function tailProbeAt(c: Connection): number {
  if (c.retransmitAt === NEVER || c.isOpening) return NEVER;
  return Math.max(c.sentAt, c.recovery.deliveredAt) + c.recovery.probeTimeout;
}

/**
 * Whether to send a tail loss probe now. A probe that would be due after the retransmission timeout is sent in place of
 * that timeout (RFC 8985, 7.2), unless a loss is being repaired.
 */
function isTailProbeDue(c: Connection, now: number): boolean {
  const due = tailProbeAt(c);
  return c.retransmitAt <= now ? due !== NEVER && c.recovery.isOpen : due <= now;
}

function keepAliveAt(c: Connection): number {
  if (c.keepAliveDelay === 0 || c.outstanding > 0 || c.unsent > 0 || c.state === State.TimeWait) return NEVER;
  if (c.probes === 0) return c.heardAt + c.keepAliveDelay;
  if (c.keepAliveInterval > 0) return c.sentAt + c.keepAliveInterval;
  return c.sentAt + Math.min(Time.KeepAliveInterval * 2 ** (c.probes - 1), c.longestKeepAliveGap);
}

function giveUpAt(c: Connection): number {
  if (c.state === State.TimeWait) return c.progressAt + Time.TimeWait;
  if (c.held) return c.progressAt + Time.HeldSyn;
  if (c.owner === null && c.finQueued) return c.progressAt + Time.Orphan;
  return c.ending && c.persistAt !== NEVER ? c.progressAt + Time.EndedStall : NEVER;
}

function timeOut(c: Connection): void {
  const failure = c.softError ?? 'ETIMEDOUT';
  if (c.isOpening) c.finish(failure);
  else c.abort(failure);
}

/** Handles a retransmission timeout (RFC 6298, 5.4 to 5.6). */
function retransmit(c: Connection): void {
  const opening = c.listener === null ? Retries.Syn : Retries.SynAck;
  c.retransmitAt = NEVER;
  if (c.retries++ >= (c.isOpening ? opening : Retries.Data)) {
    timeOut(c);
  } else if (c.isOpening) {
    c.recovery.roundTrip.backOff();
    c.synResends++;
    sendSyn(c);
  } else {
    c.engine.events.timeouts++;
    suspectBlackHole(c);
    c.recovery.timedOut();
  }
}

/** Timeouts in a row may mean that the path drops large packets without an ICMP error (RFC 4821, 7.7). */
function suspectBlackHole(c: Connection): void {
  const stuckSize = Math.min(c.outstanding, c.mss) + c.optionSpace;
  const size = MtuSearch.fallback(c.retries, stuckSize, c.path.remote.family);
  if (size === 0) return;
  c.mtuSearch ??= new MtuSearch();
  c.mtuSearch.fallBackTo(size);
  c.fitPath();
  c.engine.events.mtuFallbacks++;
}

/** Handles the persist timer (RFC 9293, 3.8.6.1). A peer that answers probes may keep a zero window indefinitely. */
function persist(c: Connection): void {
  c.persistAt = NEVER;
  if (c.sendWindow > 0) {
    sendIntoSmallWindow(c);
    return;
  }
  c.persistRounds++;
  if (c.outstanding > 0) c.recovery.resendAll();
  c.engine.events.windowProbes++;
  probe(c, Retries.Data);
}

function probe(c: Connection, most: number): void {
  c.sentAt = c.engine.now;
  if (c.probes >= most) timeOut(c);
  else sendProbe(c);
}
