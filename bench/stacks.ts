/** One TCP stream between Linux and a user-space stack on a TAP device. */
import { type Figures, inLab, OUT, retry, TAPKIT } from './lab.js';

export interface HostStack {
  id: string;
  name: string;
  /** Makes tap0, and serves discard and chargen at 10.77.0.2. */
  command: string[];
}

const UP = [...TAPKIT, 'up', '--address', '10.77.0.2/24', '--serve', 'discard,chargen'];
const SOCKETS = [process.execPath, `${OUT}/plain-sockets.js`];

export const STACKS: HostStack[] = [
  { id: 'tapkit', name: 'tapkit', command: UP },
  { id: 'sockets', name: 'tapkit, plain `data` and `write`', command: SOCKETS },
  { id: 'tuned', name: 'tapkit, the same with `tuneProcess`', command: [...SOCKETS, '--tune'] },
  { id: 'plain', name: 'tapkit --no-offload', command: [...UP, '--no-offload'] },
  { id: 'netstack', name: 'gVisor netstack (no offloads)', command: [`${OUT}/netstack`, 'tap0'] },
];

export function measureStack(stack: HostStack, seconds: number): Promise<Figures> {
  return inLab(async (lab) => {
    const host = await lab.host();
    host.start(stack.command);
    await retry(() => host.sh('ip address replace 10.77.0.1/24 dev tap0 && ip link set tap0 up'));
    const stream = async (way: string, time: number) =>
      (Number(await host.run([`${OUT}/stream`, '10.77.0.2', way, String(time)])) * 8) / 1e9;
    await retry(() => stream('send', 0.5));
    await stream('receive', 0.5);
    return { receiving: await stream('send', seconds), sending: await stream('receive', seconds) };
  });
}
