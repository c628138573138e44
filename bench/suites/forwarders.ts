/** Two Linux hosts, each in its own namespace, with one forwarder after another between them. */
import { once } from 'node:events';
import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  cpuSeconds,
  type Figures,
  type Forwarder,
  inLab,
  joinHosts,
  measureForwarder,
  OUT,
  stream,
  TAPKIT,
  tcp,
} from '../lab.js';

export interface ForwarderSubject {
  id: string;
  name: string;
  offloads: boolean;
  command: Forwarder;
}

function bridgeCommand(offload: boolean, flags: string[] = []): string[] {
  return [...TAPKIT, 'bridge', 'a0', 'b0', ...flags, ...(offload ? [] : ['--no-offload'])];
}

function tapkit(id: string, ...flags: string[]): ForwarderSubject {
  const command = (offload: boolean) => bridgeCommand(offload, flags);
  return { id, name: ['tapkit', ...flags].join(' '), offloads: true, command };
}

function c(id: string, name: string): ForwarderSubject {
  return {
    id,
    name,
    offloads: true,
    command: (offload) => [`${OUT}/${id}`, 'a0', 'b0', offload ? 'offload' : 'plain'],
  };
}

function plain(id: string, name: string, argv: string[]): ForwarderSubject {
  return { id, name, offloads: false, command: () => argv };
}

/** `fs` streams on the file descriptors are how the tuntap2 package moves frames. */
export const FORWARDERS: ForwarderSubject[] = [
  tapkit('tapkit'),
  tapkit('busy', '--busy-poll'),
  {
    ...tapkit('docker'),
    name: 'tapkit, io_uring refused',
    command: (offload) => [`${OUT}/deny`, 'io_uring', `${constants.errno.EPERM}`, ...bridgeCommand(offload)],
  },
  tapkit('syscall', '--io', 'syscall'),
  c('uring', 'C, io_uring'),
  c('readwrite', 'C, read/write'),
  plain('vde', 'vde_switch', ['vde_switch', '--nostdin', '--sock', `${OUT}/vde`, '--tap', 'a0', '--tap', 'b0']),
  plain('socat', 'socat', ['socat', ...['a0', 'b0'].map((name) => `TUN,tun-name=${name},tun-type=tap,iff-no-pi`)]),
  plain('fs', 'Node fs streams', [`${OUT}/hold`, 'a0', 'b0', process.execPath, `${OUT}/peers/fs-streams.js`]),
  { id: 'veth', name: 'Kernel veth (no forwarder)', offloads: true, command: null },
];

export function forwarderMeasures(seconds: number): ((subject: ForwarderSubject) => Promise<Figures>)[] {
  return [
    async ({ offloads, command }) => (offloads ? measureForwarder(command, true, seconds) : {}),
    ({ command }) => measureForwarder(command, false, seconds),
  ];
}

/** The CPU time that `tapkit bridge` takes in ten idle seconds, once V8 has tidied its heap after a load. */
export function measureIdle(forwarder: ForwarderSubject): Promise<Figures> {
  return inLab(async (lab): Promise<Figures> => {
    const { near, running } = await joinHosts(lab, forwarder.command, true);
    if (running === null) return {};
    await stream(near, 'send', 1);
    await sleep(24_000);
    const before = cpuSeconds(running.pid);
    await sleep(10_000);
    return { idleMilliseconds: (cpuSeconds(running.pid) - before) * 1e3 };
  });
}

/**
 * What a program between two TAP devices allocates and copies under a steady TCP stream of wire-sized frames. The bridge
 * allocates nothing for a frame. Its small remainder is what Node allocates for each wake-up.
 */
export function measureAllocation(program: string[], seconds: number): Promise<Figures> {
  return inLab(async (lab) => {
    const command = () => [process.execPath, '--import', `${OUT}/programs/meter.js`, ...program];
    const { near, far, running } = await joinHosts(lab, command, false);
    await near.sh('ethtool -K a0 tx off');
    await far.sh('ethtool -K b0 tx off');
    if (!running?.stdin || !running.stdout) return {};
    await stream(near, 'send', 2);
    running.stdin.write('start\n');
    await stream(near, 'send', seconds);
    running.stdin.write('stop\n');
    return JSON.parse(String((await once(running.stdout, 'data', { signal: AbortSignal.timeout(10_000) }))[0]));
  });
}

/** TCP through a bridge with offloads on one port only, each way. */
export async function measureUnlikePorts(seconds: number): Promise<Figures> {
  const through = (port: string, suffix: string) =>
    inLab(async (lab) => {
      const command = () => [process.execPath, `${OUT}/programs/library-bridge.js`, port];
      return tcp(suffix, (await joinHosts(lab, command, false)).near, 'send', seconds);
    });
  return { ...(await through('a0', 'Segmented')), ...(await through('b0', 'Merged')) };
}
