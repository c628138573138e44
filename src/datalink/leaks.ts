/** Names the client that neither frees nor sends its packets: when its link closes, and when the pool runs dry. */
import { packetsByHolder } from '../mbuf/ownership.js';
import { isLow, mbufPool, whenPoolRunsOut } from '../mbuf/pool.js';

/** An empty pool fails one allocation after another, and each search reads all of its headers. */
const SEARCH_MILLISECONDS = 1000;

/** By holder, what to call each open client that has not been reported yet. */
const watched = new Map<number, string>();
let lastSearch = Number.NEGATIVE_INFINITY;

export function watchForLeaks(holder: number, name: string): void {
  watched.set(holder, name);
  whenPoolRunsOut(blameForShortage);
}

/** For a link that has closed. Its client has until the next turn of the event loop to free what it holds. */
export function checkForLeaks(holder: number): void {
  const name = watched.get(holder);
  if (!watched.delete(holder)) return;
  setImmediate(() => {
    const count = mbufPool.stats().inUse.mbufs === 0 ? undefined : packetsByHolder().get(holder);
    if (count !== undefined) warn(`The client ${name} has closed with ${packets(count)}`);
  });
}

/** Reports a client that has at least half of all packets. */
function blameForShortage(): void {
  if (watched.size === 0 || performance.now() - lastSearch < SEARCH_MILLISECONDS) return;
  lastSearch = performance.now();
  // The batch that ran out is still under way, and may yet free what it holds.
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
