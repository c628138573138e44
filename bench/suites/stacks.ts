/** One TCP stream between Linux and a user-space stack on a TAP device. */
import { OUT, TAPKIT } from '../lab.js';

export interface HostStack {
  id: string;
  name: string;
  /** Makes tap0, and serves discard and chargen at 10.77.0.2. */
  command: string[];
}

const UP = [...TAPKIT, 'up', '--address', '10.77.0.2/24', '--serve', 'discard,chargen'];
const SOCKETS = [process.execPath, `${OUT}/programs/plain-sockets.js`];

export const STACKS: HostStack[] = [
  { id: 'tapkit', name: 'tapkit', command: UP },
  { id: 'sockets', name: 'tapkit, plain `data` and `write`', command: SOCKETS },
  { id: 'tuned', name: 'tapkit, the same with `tuneProcess`', command: [...SOCKETS, '--tune'] },
  { id: 'plain', name: 'tapkit --no-offload', command: [...UP, '--no-offload'] },
  { id: 'netstack', name: 'gVisor netstack (no offloads)', command: [`${OUT}/netstack`, 'tap0'] },
];
