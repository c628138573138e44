/** Waiting for what a guest's system still sends when its programs have ended. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { FlowTable } from './FlowTable.js';

/** In milliseconds. */
const enum Time {
  Poll = 2,
  /** How long a connection that the guest has not closed may be silent, for a retransmission or because it is in use. */
  Silence = 1500,
  Longest = 30_000,
}

/** `isBusy` tells whether frames are under way to or from the guest. */
export async function drain(table: FlowTable, isBusy: () => boolean): Promise<void> {
  const start = performance.now();
  let progressAt = start;
  let sent = -1;
  for (let quiet = 0; quiet < 2 && performance.now() - start < Time.Longest; ) {
    await sleep(Time.Poll * (1 + (table.open.size >> 10)));
    const flows = table.open.list();
    const total = flows.reduce((sum, flow) => sum + flow.sent, 0);
    const holds = flows.some((flow) => flow.holdsData);
    const busy = isBusy();
    if (total !== sent || holds || busy) progressAt = performance.now();
    const awaits = flows.some((flow) => flow.awaitsGuest) && performance.now() - progressAt < Time.Silence;
    quiet = holds || busy || awaits || (total !== sent && sent >= 0) ? 0 : quiet + 1;
    sent = total;
  }
}
