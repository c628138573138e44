import { type Connection, State } from './Connection.js';
import { Time } from './limits.js';
import { updateTimer } from './timers.js';

/**
 * Makes sure that the peer learns that a connection was reset. A reset is never retransmitted, so a peer that missed it
 * and only reads would wait for ever.
 *
 * A placeholder connection, called a tombstone, replaces the closed one and sends keep-alive probes. A peer that still
 * has the connection answers with an ACK, and gets another reset. A peer that does not have it answers with a reset,
 * which removes the tombstone. A new SYN or the keep-alive timeout removes it too. Tombstones count as orphans, and
 * none is created if the orphan limit is reached.
 */
export function confirmReset(ended: Connection): void {
  const { engine, path } = ended;
  const successor = engine.table.find(path.local, path.remote, ended.ports, path.interfaceIndex);
  if (successor !== null || !path.usable || !engine.table.makeRoom()) return;
  engine.tick();
  const c = engine.createConnection(path, ended.localPort, ended.remotePort);
  c.isTombstone = true;
  c.state = State.Established;
  c.sendUnacked = c.sendNext = ended.sendUnacked;
  c.receiveEdge = c.lastAckSent = c.receiveNext = ended.receiveNext;
  c.timestamps = ended.timestamps;
  c.recentTimestamp = ended.recentTimestamp;
  c.keepAliveDelay = Time.KeepAliveInterval;
  c.longestKeepAliveGap = ended.longestKeepAliveGap;
  if (engine.table.adoptOrphan(c)) updateTimer(c);
  else c.finish(null);
}
