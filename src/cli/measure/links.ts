/**
 * Measures throughput, frame rate and latency, either between two Linux hosts or between Linux and a userspace stack.
 * The "near" host runs the client of each measurement, and the "far" end answers it.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { cpuSeconds, type Host, inLab, type Lab, peakMegabytes, type Running, retry } from './Lab.js';
import type { Figures } from './rounds.js';

export const NEAR = '10.77.0.1';
export const FAR = '10.77.0.2';
/**
 * The TCP congestion control of every measurement. It is set on the route, because a socket that switches algorithm
 * after connecting keeps the pacing of a system default such as BBR.
 */
export const CONGESTION_CONTROL = 'cubic';
/**
 * The transmit queue length of every forwarder's devices, in frames. It is Linux's default, and is set explicitly to
 * keep the comparison fair, since tapkit would otherwise use a longer queue.
 */
const QUEUE_LENGTH = 1000;
/** The seconds of traffic before a measurement starts, which give V8 time to optimize the hot code. */
const WARM_UP = 1;

/**
 * Returns the command line of a program that creates the devices a0 and b0 and forwards frames between them. Null
 * stands for the kernel's own veth pair.
 */
export type Forwarder = ((offload: boolean) => string[]) | null;

export interface Throughput {
  bitsPerSecond: number;
  /** The CPU time of the measured processes for each gigabyte, including the kernel's time in their system calls. */
  cpuSecondsPerGigabyte: number;
}

const milliseconds = (seconds: number) => Math.round(seconds * 1000);

/**
 * Gives a host's device the address of its `side`, and a route to the other side. A `queueLength` of 0 leaves the
 * device's transmit queue length unchanged.
 */
export function configure(host: Host, device: string, side: 'near' | 'far', queueLength = 0): Promise<void> {
  const ends = side === 'near' ? [NEAR, FAR] : [FAR, NEAR];
  return host.perform('configure', device, ...ends, queueLength, CONGESTION_CONTROL);
}

/** Resolves when the far end answers an echo request from `near`. */
export async function reach(near: Host): Promise<void> {
  await retry(() => near.perform('echo', FAR, 0, 0));
}

/** Moves the devices a0 and b0 from `middle` to two new hosts, and resolves when those hosts can reach each other. */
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

/** Starts a command, waits until it has created `device`, and then gives it 200 ms to configure the device. */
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

/** Measures one TCP stream that `near` sends or receives. `pids` are the processes whose CPU time is counted. */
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

/** Runs `stream` twice, as a warm-up and as the measurement. `first` is the warm-up's rate, in bits per second. */
export async function warmStream(...args: Parameters<typeof stream>): Promise<Throughput & { first: number }> {
  const [near, way, seconds, pids, address] = args;
  const { bitsPerSecond: first } = await stream(near, way, Math.min(WARM_UP, seconds), pids, address);
  return { ...(await stream(...args)), first };
}

/**
 * Measures a TCP stream after a warm-up. The figures are `gbit` (Gbit/s), `first` (Gbit/s during the warm-up) and, if
 * `pids` were given, `cpu` (CPU seconds per gigabyte). `suffix` is appended to each name.
 */
export async function tcp(suffix: string, ...args: Parameters<typeof stream>): Promise<Figures> {
  const { bitsPerSecond, cpuSecondsPerGigabyte, first } = await warmStream(...args);
  const figures = { [`gbit${suffix}`]: bitsPerSecond / 1e9, [`first${suffix}`]: first / 1e9 };
  return args[3]?.length ? { ...figures, [`cpu${suffix}`]: cpuSecondsPerGigabyte } : figures;
}

/**
 * Measures TCP throughput, the rate of small frames and the round-trip time through a forwarder. The name of each
 * figure ends in `Offload` or `Plain`, according to `offload`.
 */
export function measureForwarder(forwarder: Forwarder, offload: boolean, seconds: number): Promise<Figures> {
  return inLab(async (lab) => {
    const suffix = offload ? 'Offload' : 'Plain';
    const { near, far, pids } = await joinHosts(lab, forwarder, offload);
    const figures = await tcp(suffix, near, 'send', seconds, pids);
    const before = far.framesReceived('b0');
    await near.perform('blast', 'a0', milliseconds(seconds / 2));
    figures[`kiloframes${suffix}`] = (far.framesReceived('b0') - before) / (seconds / 2) / 1e3;
    const echoes = (pause: number) => near.perform<Figures>('echo', FAR, milliseconds(seconds / 4), pause);
    // Let the queues drain after the flood of small frames, or the first echo would be dropped.
    await sleep(50);
    const { median, p99 } = await echoes(0);
    figures[`roundTrip${suffix}`] = median;
    figures[`roundTrip99${suffix}`] = p99;
    // With 100 µs before each echo, a forwarder that does not poll has gone to sleep.
    figures[`roundTripPaused${suffix}`] = (await echoes(100)).median;
    if (pids.length > 0) figures[`megabytes${suffix}`] = peakMegabytes(pids[0]);
    return figures;
  });
}

/**
 * Measures TCP throughput to and from a userspace stack. `argv` starts a program that creates tap0 and serves discard
 * and chargen on it.
 */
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
