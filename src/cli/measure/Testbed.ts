import { setTimeout as sleep } from 'node:timers/promises';
import { createBridge } from '../../clients/bridge/Bridge.js';
import type { DeviceCard } from '../../drivers/tap/DeviceCard.js';
import { openTap } from '../../drivers/tap/open.js';
import type { DeviceOptions } from '../../drivers/tap/options.js';
import { moveLink } from '../../linux/links.js';
import { startServices } from '../../services/services.js';
import { createStack } from '../../sockets/Stack.js';
import { HOST_ADDRESS, STACK_ADDRESS } from '../host.js';
import { clearProgress } from '../output.js';
import { stopSignal } from '../signals.js';
import { Peer } from './Peer.js';
import type { Transfer } from './peer-tasks.js';

export interface Throughput {
  bitsPerSecond: number;
  /** Ours, with the kernel's work on our system calls. */
  cpuSecondsPerGigabyte: number;
}

/** Lets V8 compile the path before it is timed. */
const WARM_UP_SECONDS = 0.3;

function cpuSeconds(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}

async function throughput(transfer: (seconds: number) => Promise<Transfer>, seconds: number): Promise<Throughput> {
  await transfer(WARM_UP_SECONDS);
  const before = cpuSeconds();
  const moved = await transfer(seconds);
  return {
    bitsPerSecond: (moved.bytes * 8) / moved.seconds,
    cpuSecondsPerGigabyte: (cpuSeconds() - before) / (moved.bytes / 1e9),
  };
}

/** For a command whose devices and peers all end with its private namespace, and that has nothing to save. */
export function exitOnSignal(): void {
  void stopSignal().then(() => {
    clearProgress();
    process.exit();
  });
}

/** Our bridge or our stack, joined to Linux hosts in namespaces of their own. Use it inside a private namespace. */
export class Testbed {
  readonly #parts: { close(): Promise<void> }[] = [];
  readonly #options: DeviceOptions;

  constructor(options: DeviceOptions) {
    this.#options = options;
  }

  #own<T extends { close(): Promise<void> }>(part: T): T {
    this.#parts.push(part);
    return part;
  }

  async #plugIn(name: string, address: string): Promise<[DeviceCard, Peer]> {
    // The device goes with the peer's namespace, so it is closed first. If the peer dies, its task reports that.
    const peer = this.#own(new Peer());
    const card = this.#own(await openTap({ ...this.#options, name })).on('error', () => {});
    moveLink(card.name, await peer.run('pid'));
    await peer.run('configure', card.name, `${address}/24`);
    return [card, peer];
  }

  /** Linux's sockets at both ends, and our bridge between them. */
  async bridge() {
    const [nearCard, near] = await this.#plugIn('near0', HOST_ADDRESS);
    const [farCard, far] = await this.#plugIn('far0', STACK_ADDRESS);
    this.#own(createBridge([nearCard.interface, farCard.interface]));
    await far.run('serve');
    return {
      io: nearCard.io,
      throughput: (seconds: number) => throughput((time) => near.run('download', STACK_ADDRESS, time), seconds),
      roundTrips: (seconds: number) => near.run('roundTrips', STACK_ADDRESS, seconds),
      async framesPerSecond(seconds: number): Promise<number> {
        const before = farCard.counters().outputPackets;
        await near.run('sendSmallFrames', STACK_ADDRESS, seconds);
        return (farCard.counters().outputPackets - before) / seconds;
      },
    };
  }

  /** Linux's sockets at one end, and our stack at the other. */
  async stack() {
    const [card, peer] = await this.#plugIn('tap0', HOST_ADDRESS);
    const stack = this.#own(await createStack(card.interface, { addresses: [`${STACK_ADDRESS}/24`] }));
    this.#own(await startServices(stack, ['discard', 'chargen']));
    return {
      io: card.io,
      ping: () => stack.ping(HOST_ADDRESS),
      receiving: (seconds: number) => throughput((time) => peer.run('upload', STACK_ADDRESS, time), seconds),
      sending: (seconds: number) => throughput((time) => peer.run('download', STACK_ADDRESS, time), seconds),
    };
  }

  /** The share of one processor that we use while nothing is sent. */
  async idleLoad(seconds: number): Promise<number> {
    const before = cpuSeconds();
    await sleep(seconds * 1000);
    return (cpuSeconds() - before) / seconds;
  }

  async close(): Promise<void> {
    for (const part of this.#parts.splice(0).reverse()) await part.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

export function gigabits({ bitsPerSecond }: Throughput): string {
  return `${(bitsPerSecond / 1e9).toFixed(2)} Gbit/s`;
}
