/** Programs on the public API between two TAP devices, beside the built-in bridge. */

import { type Figures, inLab, joinHosts, OUT, ROOT, tcp } from '../lab.js';
import type { ForwarderSubject } from './forwarders.js';

function program(id: string, name: string, ...argv: string[]): ForwarderSubject {
  return { id, name, offloads: true, command: () => [process.execPath, ...argv] };
}

export const CLIENTS: ForwarderSubject[] = [
  program('tapkit', 'The built-in bridge', `${OUT}/programs/library-bridge.js`, 'a0', 'b0'),
  program('forwarder', 'forwarder.js', `${ROOT}examples/forwarder.js`, 'a0', 'b0'),
  program('streams', 'Two frame streams, piped', `${OUT}/programs/piped-streams.js`),
];

export function measureClient(client: ForwarderSubject, seconds: number): Promise<Figures> {
  return inLab(async (lab) => {
    const { near, pids } = await joinHosts(lab, client.command, true);
    return tcp('', near, 'send', seconds, pids);
  });
}
