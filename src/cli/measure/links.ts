/** The measurements of a link: between two Linux hosts, or between Linux and a stack. */
import { setTimeout as sleep } from 'node:timers/promises';
import { cpuSeconds, type Host, inLab, type Lab, peakMegabytes, type Running, retry } from './Lab.js';
import type { Figures } from './rounds.js';

export const NEAR = '10.77.0.1';
export const FAR = '10.77.0.2';
/** It is set on the route. A socket that switches after it has connected keeps the pacing of a default like BBR. */
export const CONGESTION_CONTROL = 'cubic';
/** Linux's default, which every forwarder gets. tapkit would lengthen it. */
const QUEUE_LENGTH = 1000;
/** Seconds of load before a figure is taken, which give V8 time to compile. */
const WARM_UP = 1;

/** The command that makes the devices a0 and b0 and joins them; null for the kernel's own veth pair. */
export type Forwarder = ((offload: boolean) => string[]) | null;

export interface Throughput {
  bitsPerSecond: number;
  /** The subject's, with the kernel's work on its system calls. */
  cpuSecondsPerGigabyte: number;
}

const milliseconds = (seconds: number) => Math.round(seconds * 1000);

/** Gives a host's device an address and a route to the other end. Without a queue length it keeps its own. */
export function configure(host: Host, device: string, side: 'near' | 'far', queueLength = 0): Promise<void> {
  const ends = side === 'near' ? [NEAR, FAR] : [FAR, NEAR];
  return host.perform('configure', device, ...ends, queueLength, CONGESTION_CONTROL);
}

/** Resolves when the far end answers. */
export async function reach(near: Host): Promise<void> {
  await retry(() => near.perform('echo', FAR, 0, 0));
}

/** Moves a0 and b0 from `middle` to two new hosts, and resolves when those can talk. */
export async function plugIn(lab: Lab, middle: Host): Promise<{ near: Host; far: Host }> {
  const [near, far] = await Promise.all([lab.host(), lab.host()]);
  await middle.perform('move', 'a0', near.pid);
  await middle.perform('move', 'b0', far.pid);
  await Promise.all([
    configure(near, 'a0', 'near', QUEUE_LENGTH),
    configure(far, 'b0', 'far', QUEUE_LENGTH),
    far.serve(),
  ]);
  await reach(near);
  return { near, far };
}

/** Starts a command, and resolves when it has made a device and had time to set it up. */
export async function startWithDevice(host: Host, argv: string[], device: string): Promise<Running> {
  const running = host.start(argv);
  let complaint = '';
  running.stderr?.on('data', (text) => {
    complaint = String(text).trim();
  });
  for (const deadline = Date.now() + 20_000; Number.isNaN(host.framesReceived(device)); await sleep(10)) {
    if (running.exitCode === null && Date.now() < deadline) continue;
    throw Object.assign(new Error(complaint.replace(/^tapkit: /, '') || `${argv[0]} made no device`), {
      code: 'ENODEV',
    });
  }
  await sleep(200);
  return running;
}

export async function joinHosts(lab: Lab, forwarder: Forwarder, offload: boolean) {
  const middle = await lab.host();
  if (forwarder === null) await middle.perform('veth', 'a0', 'b0', Number(offload));
  const running = forwarder && (await startWithDevice(middle, forwarder(offload), 'b0'));
  return { ...(await plugIn(lab, middle)), running, pids: running === null ? [] : [running.pid] };
}

/** One TCP stream that `near` sends or receives. `pids` are the processes whose CPU time counts. */
export async function stream(
  near: Host,
  way: 'send' | 'receive',
  seconds: number,
  pids: number[] = [],
  address = FAR,
): Promise<Throughput> {
  const cpu = () => pids.reduce((sum, pid) => sum + cpuSeconds(pid), 0);
  const before = cpu();
  const moved = await near.perform<{ bytes: number; seconds: number }>(way, address, milliseconds(seconds));
  return {
    bitsPerSecond: (8 * moved.bytes) / moved.seconds,
    cpuSecondsPerGigabyte: (cpu() - before) / (moved.bytes / 1e9),
  };
}

/** As `stream`, after a warm-up, whose rate is `first`. */
export async function warmStream(...args: Parameters<typeof stream>): Promise<Throughput & { first: number }> {
  const [near, way, seconds, pids, address] = args;
  const { bitsPerSecond: first } = await stream(near, way, Math.min(WARM_UP, seconds), pids, address);
  return { ...(await stream(...args)), first };
}

/** The figures `gbit` and, if there are processes to count, `cpu`, each with `suffix` behind its name. */
export async function tcp(suffix: string, ...args: Parameters<typeof stream>): Promise<Figures> {
  const { bitsPerSecond, cpuSecondsPerGigabyte, first } = await warmStream(...args);
  const figures = { [`gbit${suffix}`]: bitsPerSecond / 1e9, [`first${suffix}`]: first / 1e9 };
  return args[3]?.length ? { ...figures, [`cpu${suffix}`]: cpuSecondsPerGigabyte } : figures;
}

/** TCP, small frames and round trips through a forwarder. Each figure's name ends in `Offload` or `Plain`. */
export function measureForwarder(forwarder: Forwarder, offload: boolean, seconds: number): Promise<Figures> {
  return inLab(async (lab) => {
    const suffix = offload ? 'Offload' : 'Plain';
    const { near, far, pids } = await joinHosts(lab, forwarder, offload);
    const figures = await tcp(suffix, near, 'send', seconds, pids);
    const before = far.framesReceived('b0');
    await near.perform('blast', 'a0', milliseconds(seconds / 2));
    figures[`kiloframes${suffix}`] = (far.framesReceived('b0') - before) / (seconds / 2) / 1e3;
    const echoes = (pause: number) => near.perform<Figures>('echo', FAR, milliseconds(seconds / 4), pause);
    // The first echo would be lost in a queue that is still full.
    await sleep(50);
    const { median, p99 } = await echoes(0);
    figures[`roundTrip${suffix}`] = median;
    figures[`roundTrip99${suffix}`] = p99;
    figures[`roundTripPaused${suffix}`] = (await echoes(100)).median;
    if (pids.length > 0) figures[`megabytes${suffix}`] = peakMegabytes(pids[0]);
    return figures;
  });
}

/** TCP to and from a program that makes tap0, and serves discard and chargen on it. */
export function measureStack(argv: string[], seconds: number, suffix = ''): Promise<Figures> {
  return inLab(async (lab) => {
    const host = await lab.host();
    const { pid } = await startWithDevice(host, argv, 'tap0');
    await configure(host, 'tap0', 'near');
    await reach(host);
    const receiving = await tcp(`Receiving${suffix}`, host, 'send', seconds, [pid]);
    const sending = await tcp(`Sending${suffix}`, host, 'receive', seconds, [pid]);
    return { ...receiving, ...sending, [`megabytesStack${suffix}`]: peakMegabytes(pid) };
  });
}
