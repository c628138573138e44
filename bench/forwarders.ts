/** Two Linux hosts, each in its own namespace, with one forwarder after another between them. */
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { cpuSeconds, type Figures, type Host, inLab, type Lab, OUT, peakMegabytes, retry, TAPKIT } from './lab.js';

export interface Forwarder {
  id: string;
  name: string;
  offloads: boolean;
  /** The command that makes the devices a0 and b0 and joins them; null for the kernel's own veth pair. */
  command: ((offload: boolean) => string[]) | null;
}

function tapkit(id: string, ...flags: string[]): Forwarder {
  const command = (offload: boolean) => [
    ...TAPKIT,
    'bridge',
    'a0',
    'b0',
    ...flags,
    ...(offload ? [] : ['--no-offload']),
  ];
  return { id, name: ['tapkit', ...flags].join(' '), offloads: true, command };
}

function c(id: string, name: string): Forwarder {
  return {
    id,
    name,
    offloads: true,
    command: (offload) => [`${OUT}/${id}`, 'a0', 'b0', offload ? 'offload' : 'plain'],
  };
}

function plain(id: string, name: string, argv: string[]): Forwarder {
  return { id, name, offloads: false, command: () => argv };
}

export const FORWARDERS: Forwarder[] = [
  tapkit('tapkit'),
  tapkit('busy', '--busy-poll'),
  tapkit('syscall', '--io', 'syscall'),
  c('uring', 'C, io_uring'),
  c('readwrite', 'C, read/write'),
  plain('vde', 'vde_switch', ['vde_switch', '--nostdin', '--sock', `${OUT}/vde`, '--tap', 'a0', '--tap', 'b0']),
  plain('socat', 'socat', ['socat', ...['a0', 'b0'].map((name) => `TUN,tun-name=${name},tun-type=tap,iff-no-pi`)]),
  plain('fs', 'Node fs streams', [`${OUT}/hold`, 'a0', 'b0', process.execPath, `${OUT}/peers/fs-streams.js`]),
  { id: 'veth', name: 'Kernel veth (no forwarder)', offloads: true, command: null },
];

const FAR = '10.77.0.2';

/** Joins two new hosts through a forwarder, and returns them once they can talk. */
export async function joinHosts(lab: Lab, { command }: Pick<Forwarder, 'command'>, offload: boolean) {
  const [middle, near, far] = await Promise.all([lab.host(), lab.host(), lab.host()]);
  const running = command === null ? null : middle.start(command(offload));
  if (command === null) {
    await middle.sh('ip link add a0 type veth peer name b0');
    if (!offload) await middle.sh('ethtool -K a0 tx off rx off && ethtool -K b0 tx off rx off');
  }
  await retry(() => middle.sh('ip link show a0 && ip link show b0'));
  // Let it finish setting the devices up before they leave.
  await sleep(200);
  for (const [index, host] of [near, far].entries()) {
    const device = index === 0 ? 'a0' : 'b0';
    await middle.sh(`ip link set ${device} netns ${host.pid}`);
    // tapkit lengthens its devices' queues. Linux's default makes them like the peers'.
    await host.sh(`ip link set ${device} address 02:00:00:00:00:0${index + 1} txqueuelen 1000 up`);
    await host.sh(`ip address add 10.77.0.${index + 1}/24 dev ${device}`);
  }
  await startIperfServer(near, far);
  return { near, far, running };
}

export async function startIperfServer(near: Host, far: Host): Promise<void> {
  await retry(() => near.sh(`ping -c 1 -W 1 ${FAR}`));
  far.start(['iperf3', '--server']);
  await retry(() => far.sh('ss -Hltn | grep -q 5201'));
}

/** Has connections to the far host begin with CUBIC, so that none keeps the pacing of the machine's default. */
export async function useCubic(near: Host, device: string): Promise<void> {
  await near.sh(`ip route add ${FAR} dev ${device} congctl cubic`);
}

export async function iperf(host: Host, seconds: number): Promise<{ bytes: number; bits_per_second: number }> {
  const report = await host.run(['iperf3', '-c', FAR, '-C', 'cubic', '-t', String(seconds), '--json']);
  return JSON.parse(report).end.sum_received;
}

async function framesReceived(host: Host): Promise<number> {
  return JSON.parse(await host.sh('ip -s -j link show b0'))[0].stats64.rx.packets;
}

/** A second of load comes first, which gives V8 time to compile. */
export async function tcp(near: Host, pids: number[], seconds: number, suffix: string): Promise<Figures> {
  await iperf(near, 1);
  const cpu = () => pids.reduce((sum, pid) => sum + cpuSeconds(pid), 0);
  const before = cpu();
  const { bytes, bits_per_second } = await iperf(near, seconds);
  const figures = { [`gbit${suffix}`]: bits_per_second / 1e9 };
  if (pids.length > 0) figures[`cpu${suffix}`] = (cpu() - before) / (bytes / 1e9);
  return figures;
}

export function forwarderMeasures(seconds: number): ((forwarder: Forwarder) => Promise<Figures>)[] {
  const withOffloads = (forwarder: Forwarder) =>
    inLab(async (lab) => {
      const { near, running } = await joinHosts(lab, forwarder, true);
      const figures = await tcp(near, running === null ? [] : [running.pid], seconds, 'Offload');
      return running === null ? figures : { ...figures, megabytes: peakMegabytes(running.pid) };
    });
  const without = (forwarder: Forwarder) =>
    inLab(async (lab) => {
      const { near, far, running } = await joinHosts(lab, forwarder, false);
      const figures = await tcp(near, running === null ? [] : [running.pid], seconds, 'Plain');
      const before = await framesReceived(far);
      await near.run([`${OUT}/blast`, 'a0', String(seconds / 2)]);
      figures.kiloframes = ((await framesReceived(far)) - before) / (seconds / 2) / 1e3;
      const echoes = async (count: number, pause: number) =>
        JSON.parse(await near.run([`${OUT}/roundtrip`, FAR, String(count), String(pause)]));
      const { median, p99 } = await echoes(20_000, 0);
      return { ...figures, roundTrip: median, roundTrip99: p99, roundTripPaused: (await echoes(5000, 100)).median };
    });
  return [async (forwarder) => (forwarder.offloads ? withOffloads(forwarder) : {}), without];
}

/** The CPU time that `tapkit bridge` takes in ten idle seconds, once V8 has tidied its heap after a load. */
export function measureIdle(forwarder: Forwarder): Promise<Figures> {
  return inLab(async (lab): Promise<Figures> => {
    const { near, running } = await joinHosts(lab, forwarder, true);
    if (running === null) return {};
    await iperf(near, 1);
    await sleep(24_000);
    const before = cpuSeconds(running.pid);
    await sleep(10_000);
    return { idleMilliseconds: (cpuSeconds(running.pid) - before) * 1e3 };
  });
}

/** What a program between two TAP devices allocates and copies under a steady TCP stream of wire-sized frames. */
export function measureAllocation(program: string[], seconds: number): Promise<Figures> {
  return inLab(async (lab) => {
    const command = () => [process.execPath, '--import', `${OUT}/meter.js`, ...program];
    const { near, far, running } = await joinHosts(lab, { command }, false);
    await near.sh('ethtool -K a0 tx off');
    await far.sh('ethtool -K b0 tx off');
    if (!running?.stdin || !running.stdout) return {};
    await iperf(near, 2);
    running.stdin.write('start\n');
    await iperf(near, seconds);
    running.stdin.write('stop\n');
    return JSON.parse(String((await once(running.stdout, 'data', { signal: AbortSignal.timeout(10_000) }))[0]));
  });
}

/** TCP through a bridge with offloads on one port only, each way. */
export async function measureUnlikePorts(seconds: number): Promise<Figures> {
  const through = (port: string, suffix: string) =>
    inLab(async (lab) => {
      const command = () => [process.execPath, `${OUT}/library-bridge.js`, port];
      return tcp((await joinHosts(lab, { command }, false)).near, [], seconds, suffix);
    });
  return { ...(await through('a0', 'Segmented')), ...(await through('b0', 'Merged')) };
}
