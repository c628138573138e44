import { codeOf } from '../base/errors.js';
import { type Capture, createCapture } from '../clients/capture/Capture.js';
import type { Controls } from '../control/requests.js';
import { startControlServer } from '../control/server.js';
import type { InterfaceCounters } from '../datalink/DataLink.js';
import { BACK_END_NAMES } from '../drivers/pump/back-ends.js';
import type { StreamCard } from '../drivers/stream/StreamCard.js';
import type { DeviceCard } from '../drivers/tap/DeviceCard.js';
import type { UdpCard } from '../drivers/udp/UdpCard.js';
import { type MbufPoolStats, mbufPool } from '../mbuf/pool.js';
import type { DeviceFlags } from './flags/common.js';
import { messageOf, Output, printFailure } from './output.js';
import { stopSignal } from './process/signals.js';
import { type StandardStream, stderr, useNodeStdout } from './process/streams.js';

/**
 * The counters that `tapkit stats` and the `stopped` record show. The object also has a property for each part that is
 * running, such as `stack`, `bridge`, `gateway` or `capture`, which holds that part's counters.
 */
export interface InstanceCounters {
  interfaces: ({ name: string } & InterfaceCounters)[];
  pool: MbufPoolStats;
}

export function totalDrops({ drops }: InterfaceCounters): number {
  return Object.values(drops).reduce((sum, count) => sum + count, 0);
}

export type Card = DeviceCard | UdpCard | StreamCard;

const BACK_ENDS = { ...BACK_END_NAMES, stream: "Node's streams" };

/** Returns whether a card uses offloads, and which I/O back end moves its frames. */
function dataPathOf(card: Card): { offload: boolean; io: keyof typeof BACK_ENDS } {
  return card.type === 'stream' ? { offload: false, io: 'stream' } : { offload: card.offload, io: card.backEnd };
}

interface Closeable {
  close(): Promise<void>;
}

/**
 * A running tapkit command that has opened cards: `up`, `ping`, `bridge`, `gateway` or `run`. The instance owns the
 * cards and the parts that run on them (such as a stack, a bridge or a gateway), reports their counters, and closes
 * them all when the command stops.
 */
export class Instance {
  readonly output: Output;
  readonly cards: Card[] = [];
  /** Resolves to the first stop signal (SIGINT, SIGTERM or SIGHUP), or rejects with the error of a card that fails. */
  readonly stopped: Promise<NodeJS.Signals>;
  /** Extra fields that the command adds to the `stopped` JSON record. */
  summary: object = {};
  /** The operations that `tapkit impair` and `tapkit flows` may perform through the control socket. */
  controls: Controls = {};
  readonly #parts: Closeable[] = [];
  readonly #counted = new Map<string, { counters(): object }>();
  #capture: Capture | null = null;
  #fail: (error: Error) => void = () => {};
  #ready = false;
  readonly #flags: DeviceFlags;

  /** `results` is the stream for text results and JSON records. Without it, `Output` chooses the stream. */
  constructor(flags: DeviceFlags, results?: StandardStream) {
    this.#flags = flags;
    this.output = new Output(flags, results);
    this.stopped = new Promise((resolve, reject) => {
      this.#fail = reject;
      void stopSignal().then(resolve);
    });
    // A card can fail before anything awaits `stopped`, and that must not be an unhandled rejection.
    this.stopped.catch(() => {});
  }

  /**
   * Runs `work`, and then closes the parts, the cards and the capture, even if `work` throws. If the instance had
   * announced that it was ready, this also prints the `stopped` record.
   */
  async run(work: () => Promise<void>): Promise<void> {
    let error: { code: string; message: string } | undefined;
    try {
      await work();
    } catch (cause) {
      error = { code: codeOf(cause), message: messageOf(cause) };
      throw cause;
    } finally {
      stderr.liftBound();
      for (const part of [...this.#parts.toReversed(), ...this.cards, this.#capture]) await part?.close();
      const { droppedLines } = stderr;
      if (this.#ready)
        this.output.record({ event: 'stopped', ...this.counters(), ...this.summary, droppedLines, error });
      // The capture has given up on its reader, but Node cannot cancel a pending write to stdout and would wait for
      // that reader forever. So exit explicitly, once stderr is flushed.
      if (this.#flags.capture === '-' && this.#capture?.error) setImmediate(() => stderr.end(() => process.exit()));
    }
  }

  addCard<C extends Card>(card: C): C {
    card.on('error', this.#fail);
    this.cards.push(card);
    return card;
  }

  /** Takes ownership of a part. Parts are closed in the reverse of the order in which they were added. */
  add<T extends Closeable>(part: T): T {
    this.#parts.push(part);
    return part;
  }

  /** Takes ownership of a part as `add` does, and reports the part's counters under `name`. */
  addCounted<T extends Closeable & { counters(): object }>(name: string, part: T): T {
    this.#counted.set(name, part);
    return this.add(part);
  }

  /**
   * Starts the capture, if one was requested, and the control socket. Call this after the cards are open and before
   * anything sends a frame. A control socket that cannot be opened causes only a warning.
   */
  async observe(): Promise<void> {
    const { logger } = this.output;
    await this.startCapture();
    try {
      await this.listen(this.cards.map((card) => card.name));
    } catch (error) {
      logger.warn(
        { code: codeOf(error) },
        `ioreg, stats, impair and flows will not reach this instance: ${messageOf(error)}`,
      );
    }
  }

  /** Opens the control socket. `names` are the names by which commands such as `tapkit stats` find this instance. */
  async listen(names: string[]): Promise<void> {
    const source = { names, counters: () => this.counters(), controls: () => this.controls };
    this.add(await startControlServer({ ...source, logger: this.output.logger }));
  }

  async startCapture(): Promise<void> {
    const { capture, snaplen: snapLength } = this.#flags;
    if (capture === undefined) return;
    const target = capture === '-' ? { stream: useNodeStdout() } : { file: capture };
    const interfaces = this.cards.map((card) => card.interface);
    this.#capture = (await createCapture(interfaces, { ...target, snapLength })).on('error', printFailure);
    this.#counted.set('capture', this.#capture);
  }

  /** Prints the `ready` JSON record, which says that traffic can flow. `details` are extra fields for that record. */
  announce(details: object): void {
    const interfaces = this.cards.map((card) => {
      const { name, type, mtu, mac } = card;
      return { name, type, mtu, mac, ...dataPathOf(card) };
    });
    this.#ready = true;
    this.output.record({ event: 'ready', pid: process.pid, io: interfaces[0].io, interfaces, ...details });
    this.output.logger.info({ interfaces }, 'ready');
  }

  describe(card: Card): string {
    const { offload, io } = dataPathOf(card);
    return `${card.type.toUpperCase()}, MTU ${card.mtu}, offloads ${offload ? 'on' : 'off'}, ${BACK_ENDS[io]}`;
  }

  /** Waits for a stop signal, and then prints the frame and drop totals of each card. */
  async runUntilStopped(): Promise<void> {
    const { output } = this;
    output.line(output.style('dim', 'Press Ctrl-C to stop.'));
    await this.stopped;
    for (const card of this.cards) {
      const counters = card.counters();
      output.line(
        `${card.name}: ${counters.inputPackets} frames in, ${counters.outputPackets} out, ${totalDrops(counters)} dropped`,
      );
    }
  }

  counters(): InstanceCounters {
    return {
      interfaces: this.cards.map((card) => ({ name: card.name, ...card.counters() })),
      ...Object.fromEntries([...this.#counted].map(([name, part]) => [name, part.counters()])),
      pool: mbufPool.stats(),
    };
  }
}
