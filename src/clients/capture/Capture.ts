import { EventEmitter } from 'node:events';
import type { Writable } from 'node:stream';
import { wholeNumber } from '../../base/checks.js';
import { type Clock, systemClock } from '../../base/clock.js';
import { causedError, codeOf, invalidValue } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { type OptionNames, warnOfUnknownOptions } from '../../base/options.js';
import { mbuf_copydata, mbuf_get_offload, mbuf_pkthdr_len, type mbuf_t } from '../../mbuf/public.js';
import type { IONetworkInterface } from '../../network/public.js';
import { sumPacket } from '../../offload/public.js';
import { checksumOnWire } from '../../wire/checksum.js';
import { checkInterface } from '../checks.js';
import { type Output, pathOutput, streamOutput } from './outputs.js';
import { interfaceBlock, Packet, recordLength, sectionBlock, statisticsBlock, writeRecord } from './pcapng.js';
import { Spool } from './Spool.js';

/** Give `file` or `stream`. */
export interface CaptureOptions {
  /** A file, which is created or emptied, or a FIFO, whose reader may come later. */
  file?: string;
  /** Any Writable, such as `process.stdout`. It is not ended. */
  stream?: Writable;
  /** The most bytes kept of each frame. By default, and for 0, all of them. */
  snapLength?: number;
  /** The most bytes that wait to be written; frames beyond that are left out and counted. Default 16 MiB. */
  bufferSize?: number;
  logger?: Logger;
  clock?: Clock;
}

const OPTIONS: OptionNames<CaptureOptions> = {
  file: true,
  stream: true,
  snapLength: true,
  bufferSize: true,
  logger: true,
  clock: true,
};

export interface CaptureCounters {
  /** Frames written. After `close` it is the number in the file. */
  packets: number;
  /** Bytes of pcapng written. */
  bytes: number;
  /** Frames that wait to be written. */
  queued: number;
  drops: Record<string, number>;
}

interface Settings {
  /** What to call the output in messages. */
  target: string;
  snapLength: number;
  bufferSize: number;
  clock: Clock;
  logger: Logger | undefined;
}

interface Source {
  readonly id: number;
  seen: number;
  dropped: number;
  remove: (() => void) | null;
}

/** libpcap's largest snap length, which is also its default. */
const WHOLE_FRAME = 262_144;

const CAUSES: Record<string, string> = {
  ENOSPC: 'the disk is full',
  EDQUOT: 'the disk quota is used up',
  EPIPE: 'its reader has closed it',
  ECONNRESET: 'its reader has closed it',
  ETIMEDOUT: 'nothing is reading it',
  ENOENT: 'its folder does not exist',
  EACCES: 'permission denied; choose a place that this user can write to',
  EISDIR: 'it is a folder; name a file',
};

function explain(what: string, cause: NodeJS.ErrnoException): Error {
  const code = cause.code ?? 'EIO';
  return causedError(code, `${what}: ${CAUSES[code] ?? cause.message}`, cause);
}

/** Milliseconds since 1970, with a fraction unless the system's time was set after the process began. */
function wallTime(): number {
  const fine = performance.timeOrigin + performance.now();
  return Math.abs(fine - Date.now()) < 2 ? fine : Date.now();
}

/**
 * A running pcapng capture. It closes by itself when its interfaces are gone or its output fails; traffic goes on. A
 * failure is one 'error' event, or, with no listener, a log entry or a process warning. It is never thrown.
 */
export class Capture extends EventEmitter<{ error: [error: Error]; close: [] }> {
  readonly #settings: Settings;
  readonly #spool: Spool;
  readonly #sources: Source[] = [];
  /** The time of day at which the clock read 0. Timestamps count from it, so they ignore later changes of the date. */
  readonly #epoch: number;
  #error: Error | null = null;
  #closing: Promise<void> | null = null;

  /** @internal */
  constructor(netifs: readonly IONetworkInterface[], output: Output, settings: Settings) {
    super();
    this.#settings = settings;
    this.#epoch = wallTime() - settings.clock.now();
    this.#spool = new Spool(output, settings.clock, (error) => this.#fail(error));
    try {
      for (const netif of netifs) this.#tap(netif);
    } catch (error) {
      for (const source of this.#sources) source.remove?.();
      throw error;
    }
    const interfaces = netifs.map((netif) => interfaceBlock(netif.name, netif.linkType, settings.snapLength));
    this.#spool.append(Buffer.concat([sectionBlock(), ...interfaces]));
  }

  /** What stopped the capture, if anything did. */
  get error(): Error | null {
    return this.#error;
  }

  counters(): CaptureCounters {
    const { writtenPackets, writtenBytes, pendingPackets } = this.#spool;
    const unwritten = this.#error === null ? 0 : pendingPackets;
    const bufferFull = this.#sources.reduce((sum, source) => sum + source.dropped, 0);
    const drops = Object.entries({ bufferFull, writeFailed: unwritten }).filter(([, count]) => count > 0);
    const queued = pendingPackets - unwritten;
    return { packets: writtenPackets, bytes: writtenBytes, queued, drops: Object.fromEntries(drops) };
  }

  /** Stops capturing at once, and resolves when all that was captured is written. Never rejects: see `error`. */
  close(): Promise<void> {
    this.#closing ??= this.#finish();
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #tap(netif: IONetworkInterface): void {
    const source: Source = { id: this.#sources.length, seen: 0, dropped: 0, remove: null };
    source.remove = netif.addTap({
      packet: (packet, direction) => this.#record(source, packet, direction),
      detached: () => {
        source.remove = null;
        if (this.#sources.every(({ remove }) => remove === null)) void this.close();
      },
    });
    this.#sources.push(source);
  }

  #microseconds(): number {
    return Math.floor((this.#epoch + this.#settings.clock.now()) * 1000);
  }

  #record(source: Source, packet: mbuf_t, direction: 'in' | 'out'): void {
    const spool = this.#spool;
    const length = mbuf_pkthdr_len(packet);
    const captured = Math.min(length, this.#settings.snapLength);
    source.seen++;
    if (spool.pendingBytes + recordLength(captured) > this.#settings.bufferSize) {
      source.dropped++;
      return;
    }
    const at = spool.reserve(recordLength(captured));
    writeRecord(spool.view, at, source.id, this.#microseconds(), direction, captured, length);
    mbuf_copydata(packet, 0, spool.slab, at + Packet.Data, captured);
    const { checksum: state, checksumStart: start, checksumOffset } = mbuf_get_offload(packet);
    if (state !== 'partial') return;
    // The packet's checksum is only partial. Finish it in the captured copy, or Wireshark would report it as wrong.
    const field = start + checksumOffset;
    if (start < 0 || field + 2 > captured) return;
    const checksum = sumPacket(packet, start, length - start) ^ 0xffff;
    spool.view.setUint16(at + Packet.Data + field, checksumOnWire(checksum, checksumOffset));
  }

  async #finish(): Promise<void> {
    for (const { id, seen, dropped, remove } of this.#sources) {
      remove?.();
      if (this.#error === null) this.#spool.append(statisticsBlock(id, this.#microseconds(), seen, dropped));
    }
    await this.#spool.close();
    // A failure emits 'error' on the next tick, and 'close' must follow it.
    await new Promise((resolve) => process.nextTick(resolve));
    this.emit('close');
  }

  #fail(cause: NodeJS.ErrnoException): void {
    // Ctrl-C ends a pipe's reader too. If we are closing and it has had every frame, its going is no failure.
    if (cause.code === 'EPIPE' && this.#closing !== null && this.#spool.pendingPackets === 0) return;
    const { target, logger } = this.#settings;
    const error = explain(`The capture to ${target} has stopped`, cause);
    this.#error = error;
    void this.close();
    process.nextTick(() => {
      if (this.listenerCount('error') > 0) this.emit('error', error);
      else if (logger !== undefined) logger.error({ code: codeOf(error) }, error.message);
      else process.emitWarning(error.message, 'CaptureWarning');
    });
  }
}

/** Records all that one or more interfaces receive and send, as pcapng. Rejects if the file cannot be opened. */
export async function createCapture(
  interfaces: IONetworkInterface | readonly IONetworkInterface[],
  options: CaptureOptions,
): Promise<Capture> {
  const netifs = [...new Set([interfaces].flat())];
  if (netifs.length === 0) throw invalidValue('A capture needs at least one interface');
  netifs.forEach(checkInterface);
  warnOfUnknownOptions('A capture', options, OPTIONS);
  const { file, stream, snapLength = 0, bufferSize = 16 << 20, clock = systemClock, logger } = options ?? {};
  const settings: Settings = {
    target: file ?? (stream === process.stdout ? 'stdout' : 'a stream'),
    snapLength: wholeNumber('snapLength', snapLength, 0, WHOLE_FRAME) || WHOLE_FRAME,
    bufferSize: wholeNumber('bufferSize', bufferSize, 1 << 17, 2 ** 30),
    clock,
    logger,
  };
  const output = await openOutput(file, stream);
  try {
    return new Capture(netifs, output, settings);
  } catch (error) {
    await output.close();
    throw error;
  }
}

async function openOutput(file: string | undefined, stream: Writable | undefined): Promise<Output> {
  if (file === undefined && typeof stream?.write === 'function') return streamOutput(stream);
  if (typeof file !== 'string' || file === '' || stream !== undefined) {
    throw invalidValue("A capture needs either { file: 'out.pcapng' } or { stream: aWritable }");
  }
  return pathOutput(file).catch((cause) => {
    throw explain(`Cannot open the capture file ${file}`, cause);
  });
}
