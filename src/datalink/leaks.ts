/**
 * Emits the warning `TAPKIT_PACKET_LEAK` for a client that neither frees nor sends its packets. The check runs when the
 * client's link closes, and when the pool runs out.
 */
import { packetsByHolder } from '../mbuf/ownership.js';
import { isLow, mbufPool, whenPoolRunsOut } from '../mbuf/pool.js';

/** The minimum time between leak searches. A search reads every mbuf header, and an empty pool fails very often. */
const SEARCH_MILLISECONDS = 1000;

/** The display name of each open client that has not been reported yet, keyed by its holder id. */
const watched = new Map<number, string>();
let lastSearch = Number.NEGATIVE_INFINITY;

export function watchForLeaks(holder: number, name: string): void {
  watched.set(holder, name);
  whenPoolRunsOut(blameForShortage);
}

/** Checks a client whose link has closed. The client has until the next turn of the event loop to free its packets. */
export function checkForLeaks(holder: number): void {
  const name = watched.get(holder);
  if (!watched.delete(holder)) return;
  setImmediate(() => {
    const count = mbufPool.stats().inUse.mbufs === 0 ? undefined : packetsByHolder().get(holder);
    if (count !== undefined) warn(`The client ${name} has closed with ${packets(count)}`);
  });
}

/** Warns of a client that holds at least half of all live packets, if the pool is still low on the next turn. */
function blameForShortage(): void {
  if (watched.size === 0 || performance.now() - lastSearch < SEARCH_MILLISECONDS) return;
  lastSearch = performance.now();
  // Wait for the current batch to end, because its packets may still be freed.
  setImmediate(() => {
    if (!(isLow('mbufs') || isLow('smallClusters') || isLow('largeClusters'))) return;
    const counts = packetsByHolder();
    const total = [...counts.values()].reduce((sum, count) => sum + count, 0);
    for (const [holder, count] of counts) {
      const name = watched.get(holder);
      if (name === undefined || count * 2 < total) continue;
      watched.delete(holder);
      warn(`The mbuf pool is running out, and the client ${name} holds ${packets(count)}`);
    }
  });
}

function packets(count: number): string {
  return `${count} packet${count === 1 ? '' : 's'} that it has neither freed nor sent`;
}

function warn(cause: string): void {
  const remedy = 'Pass each to mbuf_freem() or output(), or set holdsPackets on a client that keeps them on purpose.';
  process.emitWarning(`${cause}. ${remedy}`, { code: 'TAPKIT_PACKET_LEAK' });
}
