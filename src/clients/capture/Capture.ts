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

/** The options of `createCapture`. Give exactly one of `file` and `stream`. */
export interface CaptureOptions {
  /**
   * The path of a file to create or truncate, or of an existing FIFO.
   *
   * Records are buffered until a FIFO has a reader, which the capture checks for every 50 ms. In a worker thread, a
   * write to a full FIFO is retried after 1 to 50 ms.
   *
   * @defaultValue None, so `stream` is required.
   */
  file?: string;
  /**
   * A Writable to write to, such as `process.stdout`. The capture never ends the stream.
   *
   * Node writes to `process.stdout` synchronously when it is redirected to a file, so use `file` on a slow disk.
   *
   * @defaultValue None, so `file` is required.
   */
  stream?: Writable;
  /**
   * The maximum number of bytes to record of each frame, up to 262,144. With 0, whole frames are recorded.
   *
   * @defaultValue 0
   */
  snapLength?: number;
  /**
   * The maximum number of bytes that may wait to be written, from 128 KiB to 1 GiB. Frames that do not fit are left out
   * of the capture and counted as `bufferFull`.
   *
   * @defaultValue 16 MiB
   */
  bufferSize?: number;
  /**
   * The logger that is told of a write failure if the capture has no `'error'` listener.
   *
   * @defaultValue None, so the failure becomes a process warning.
   */
  logger?: Logger;
  /**
   * The clock for timestamps. A timestamp is the time of day at the start plus the time elapsed on this clock, so
   * timestamps do not jump when the system's date is changed.
   *
   * @defaultValue The system's monotonic clock.
   */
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

/** The counters of a capture. */
export interface CaptureCounters {
  /** The number of frames written so far. After `close` has resolved, it is the number of records in the file. */
  packets: number;
  /** The number of bytes of pcapng written so far. */
  bytes: number;
  /** The number of frames that wait to be written. */
  queued: number;
  /**
   * The number of frames that were left out of the capture, for each reason that has occurred:
   * - `bufferFull`: recording the frame would have exceeded `bufferSize`.
   * - `writeFailed`: the frame was waiting to be written when the output failed.
   */
  drops: Record<string, number>;
}

interface Settings {
  /** The name of the output in error messages. */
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

/** Returns milliseconds since 1970. The result has a fraction unless the date was changed after the process began. */
function wallTime(): number {
  const fine = performance.timeOrigin + performance.now();
  return Math.abs(fine - Date.now()) < 2 ? fine : Date.now();
}

/**
 * A running pcapng capture, which `createCapture` returns. It closes by itself when all its interfaces are gone, and
 * emits `'close'` once it has closed.
 *
 * Records are written on the next turn of the event loop, so the reader of a pipe sees them at once. Each has a
 * timestamp in microseconds, taken as the frame passes the interface. The file gives each interface's name and link
 * type, and ends with each interface's counts of frames seen and dropped.
 *
 * A write failure, such as `ENOSPC` or `EPIPE`, closes the capture and does not affect traffic. A file is then
 * truncated to its last complete write. The failure is never thrown. It is kept in `error` and reported once: as an
 * `'error'` event if there is a listener, or else to `logger`, or else as a process warning.
 */
export class Capture extends EventEmitter<{ error: [error: Error]; close: [] }> {
  readonly #settings: Settings;
  readonly #spool: Spool;
  readonly #sources: Source[] = [];
  /** The time of day, in ms, at which the clock read 0. Timestamps count from it, and so ignore changes of the date. */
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

  /** The failure that stopped the capture, or null if there was none. */
  get error(): Error | null {
    return this.#error;
  }

  /** Returns a snapshot of the counters. */
  counters(): CaptureCounters {
    const { writtenPackets, writtenBytes, pendingPackets } = this.#spool;
    const unwritten = this.#error === null ? 0 : pendingPackets;
    const bufferFull = this.#sources.reduce((sum, source) => sum + source.dropped, 0);
    const drops = Object.entries({ bufferFull, writeFailed: unwritten }).filter(([, count]) => count > 0);
    const queued = pendingPackets - unwritten;
    return { packets: writtenPackets, bytes: writtenBytes, queued, drops: Object.fromEntries(drops) };
  }

  /**
   * Stops capturing at once, and resolves when all captured frames are written. It never rejects, so check `error`
   * afterwards. It gives up with `ETIMEDOUT` if a pipe or stream accepts less than 256 KiB in 3 seconds.
   */
  close(): Promise<void> {
    this.#closing ??= this.#finish();
    return this.#closing;
  }

  /** Calls `close`, for `await using`. */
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
    // Ctrl-C also stops the pipe's reader. That is not a failure if the capture is closing and all frames were written.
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

/**
 * Starts recording everything that one or more interfaces receive and send, in the pcapng format.
 *
 * A partial checksum, which the sender left for the card to finish, is finished in the record so that Wireshark accepts
 * it. A checksum that was wrong stays wrong.
 *
 * If two ports of a bridge are captured, a forwarded frame appears twice: inbound on one and outbound on the other.
 *
 * Rejects with the system's code, such as `ENOENT` or `EACCES`, if the file cannot be opened, with `ENODEV` if an
 * interface is closed, and with `ERR_INVALID_ARG_VALUE` or `ERR_OUT_OF_RANGE` for a wrong option.
 */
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
