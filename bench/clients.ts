/** Programs on the public API between two TAP devices, beside the built-in bridge. */
import { type Forwarder, joinHosts, tcp, useCubic } from './forwarders.js';
import { type Figures, inLab, OUT, ROOT } from './lab.js';

function program(id: string, name: string, ...argv: string[]): Forwarder {
  return { id, name, offloads: true, command: () => [process.execPath, ...argv] };
}

export const CLIENTS: Forwarder[] = [
  program('tapkit', 'The built-in bridge', `${OUT}/library-bridge.js`, 'a0', 'b0'),
  program('forwarder', 'forwarder.js', `${ROOT}examples/forwarder.js`, 'a0', 'b0'),
  program('streams', 'Two frame streams, piped', `${OUT}/piped-streams.js`),
];

export function measureClient(client: Forwarder, seconds: number): Promise<Figures> {
  return inLab(async (lab) => {
    const { near, running } = await joinHosts(lab, client, true);
    await useCubic(near, 'a0');
    return tcp(near, running === null ? [] : [running.pid], seconds, '');
  });
}
