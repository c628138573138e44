import { Duplex } from 'node:stream';
import { isUint8Array } from 'node:util/types';
import { wholeNumber } from '../../base/checks.js';
import { type Clock, systemClock, type Timer } from '../../base/clock.js';
import { codedError, invalidValue } from '../../base/errors.js';
import { type OptionNames, warnOfUnknownOptions } from '../../base/options.js';
import type { mbuf_t } from '../../mbuf/public.js';
import { mbuf_copydata, mbuf_freem, mbuf_frombytes } from '../../mbuf/public.js';
import type { DataLink, IONetworkInterface } from '../../network/public.js';
import { type FrameSink, toWireFrames } from '../../offload/public.js';
import { Ethernet, parseMac } from '../../wire/ethernet.js';
import { checkInterface } from '../checks.js';
import { checkBytes, longestFrame, sizeError } from './checks.js';

/** The options of `createFrameStream`. */
export interface FrameStreamOptions {
  /**
   * Whether to receive frames for any MAC address. If it is false, the stream gets the frames that pass the combined
   * receive filters of all the interface's clients.
   *
   * @defaultValue true
   */
  promiscuous?: boolean;
  /**
   * The multicast MAC addresses to receive when `promiscuous` is false, such as `'01:00:5e:00:00:fb'`.
   *
   * @defaultValue No groups.
   */
  multicast?: readonly string[];
  /**
   * The maximum number of received frames that may wait to be read. Further frames are dropped as `queueFull`.
   *
   * @defaultValue 4096, or the number of MTU-sized frames in 8 MiB if that is smaller.
   */
  queueLength?: number;
  /**
   * The clock that times the retries of a write while the mbuf pool is empty.
   *
   * @defaultValue The system clock.
   */
  clock?: Clock;
}

const OPTIONS: OptionNames<FrameStreamOptions> = { promiscuous: true, multicast: true, queueLength: true, clock: true };

/** The counters of a frame stream. */
export interface FrameStreamCounters {
  /** The number of received frames that were queued for the reader. */
  inputPackets: number;
  /** The number of bytes in those received frames. */
  inputBytes: number;
  /** The number of written frames that were passed to the interface, which may still drop them. */
  outputPackets: number;
  /** The number of bytes in those written frames. */
  outputBytes: number;
  /**
   * The number of dropped frames for each reason that has occurred:
   * - `queueFull`: `queueLength` frames were already waiting to be read.
   * - `tooLong`: a received frame exceeded the MTU.
   * - `badSize`: a write failed with `EMSGSIZE`.
   * - `closed`: the stream closed before it handled the frame.
   * - `badOffload`, `tooManySegments`, `noBuffers`: `toWireFrames` failed on a received packet.
   */
  drops: Record<string, number>;
}

type Callback = (error?: Error | null) => void;

const enum Limit {
  QueueFrames = 4096,
  QueueBytes = 8 << 20,
  /** The number of written frames that may wait before `write` returns false. */
  WriteFrames = 64,
  /** The longest pause between retries of a write, in milliseconds. The pool does not signal when it has room. */
  RetryTime = 64,
  Mtu = 0xffff,
}

function closedError(name: string): Error {
  return codedError('ERR_STREAM_DESTROYED', `The frame stream on ${name} is closed`);
}

/**
 * An object-mode Duplex of raw frames, which `createFrameStream` returns. Each chunk is one whole frame.
 *
 * A received frame fits the MTU and has finished checksums. It is a copy that you may keep or change. Like other small
 * Buffers, it may be a slice of a larger ArrayBuffer.
 *
 * `end()` sends the waiting writes, and reading continues. When the card closes, the frames that had arrived can still
 * be read, and then `'end'` and `'close'` are emitted. When the card fails, one `'error'` is emitted, and then
 * `'close'`.
 */
export class FrameStream extends Duplex {
  readonly #link: DataLink;
  readonly #counts = { inputPackets: 0, inputBytes: 0, outputPackets: 0, outputBytes: 0 };
  readonly #drops: Record<string, number> = {};
  readonly #retryTimer: Timer;
  #retryTime = 1;
  /** The write that waits for the link or the pool. */
  #waiting: { frame: Uint8Array; callback: Callback } | null = null;
  #attached = true;

  /** @internal */
  constructor(netif: IONetworkInterface, options: FrameStreamOptions) {
    checkInterface(netif);
    const { promiscuous = true, multicast = [], clock = systemClock } = options;
    const groups = multicast.map(parseMac);
    if (groups.some((group) => !(group[0] & Ethernet.GroupBit))) {
      throw invalidValue('multicast takes group addresses, whose first byte is odd, like 01:00:5e:00:00:fb');
    }
    const fitting = Math.min(Limit.QueueFrames, Math.floor(Limit.QueueBytes / netif.getMaxTransferUnit()));
    super({
      objectMode: true,
      readableHighWaterMark: wholeNumber('queueLength', options.queueLength ?? fitting, 1, 2 ** 24),
      writableHighWaterMark: Limit.WriteFrames,
    });
    const sink: FrameSink = { frame: (frame) => this.#receive(frame), drop: (reason) => this.#drop(reason) };
    const { linkType } = netif;
    this.#retryTimer = clock.createTimer(() => this.#resumeWriting());
    this.#link = netif.attachClient(
      {
        input: (packet) => toWireFrames(packet, linkType, sink),
        // Resuming on the next turn of the event loop keeps a fast writer from starving readers and timers.
        drain: () => this.#waiting !== null && setImmediate(() => this.#resumeWriting()),
        detached: (error) => (error === null ? this.#endInput() : this.destroy(error)),
      },
      'FrameStream',
    );
    if (promiscuous) this.#link.setPromiscuous(true);
    for (const group of groups) this.#link.addMulticast(group);
    // Start reading, because a Readable buffers what is pushed until its first read, even with a 'data' listener.
    this.read(0);
  }

  /**
   * Sends one frame. Any Uint8Array will do, including a view at an offset or over a SharedArrayBuffer. Do not change
   * its bytes until the callback runs.
   *
   * A write waits while the interface's output queue is more than half full or the mbuf pool is empty. `write` returns
   * false once 64 frames are waiting, and `'drain'` follows. A frame written while the link is down is counted as a
   * drop of the interface.
   *
   * An Ethernet frame must have from 14 bytes to the MTU plus 14, and 4 more are allowed for each of up to two VLAN
   * tags. An IP packet must have from 20 bytes to the MTU. Any other size fails with `EMSGSIZE`. As in `dgram`, the
   * callback gets that error and the stream stays open. Without a callback, the error destroys the stream.
   *
   * Throws `ERR_INVALID_ARG_TYPE` if `frame` is not a Uint8Array, and `ERR_INVALID_STATE` if its ArrayBuffer is
   * detached.
   */
  override write(frame: Uint8Array, callback?: (error?: Error | null) => void): boolean;
  /** This overload exists only so that TypeScript allows piping into the stream. Writing a string throws. */
  override write(frame: string, encoding?: BufferEncoding, callback?: (error?: Error | null) => void): boolean;
  override write(frame: Uint8Array, encoding: BufferEncoding, callback?: (error?: Error | null) => void): boolean;
  override write(frame: Uint8Array | string, second?: BufferEncoding | Callback, third?: Callback): boolean {
    const callback = typeof second === 'function' ? second : third;
    checkBytes(frame);
    const error = this.#attached ? sizeError(frame, this.#link, this.#link.mtu) : closedError(this.#link.name);
    if (error === null) return super.write(frame, callback);
    this.#drop(this.#attached ? 'badSize' : 'closed');
    if (callback !== undefined) process.nextTick(callback, error);
    else if (this.#attached) this.destroy(error);
    return this.#attached && !this.writableNeedDrain;
  }

  /** Returns a snapshot of the counters. */
  counters(): FrameStreamCounters {
    return { ...this.#counts, drops: { ...this.#drops } };
  }

  /**
   * Detaches the stream from the interface, which stays open. It is safe to call this from any event handler.
   *
   * Waiting writes are dropped. To have them sent, call `end()` and wait for `'finish'` first. No more `'data'` is
   * emitted, but a `for await` loop gets the frames that had already arrived, and then ends without an error.
   */
  async close(): Promise<void> {
    if (this.closed) return;
    const closed = new Promise((resolve) => this.once('close', resolve));
    if (this.readableLength > 0 && this.listenerCount('readable') === 0) this.pause().destroy();
    else this.#endInput();
    // With frames left, 'close' waits for the `for await` loop. That loop may be our caller, so waiting would deadlock.
    if (this.destroyed || this.readableLength === 0) await closed;
  }

  override [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  override _read(): void {}

  /** @internal */
  override _write(frame: Uint8Array, _encoding: BufferEncoding, callback: Callback): void {
    // Check again, because `end(frame)` skips `write`, and a waiting frame's ArrayBuffer may have been transferred.
    const error = isUint8Array(frame) ? sizeError(frame, this.#link, Limit.Mtu) : invalidValue('A frame is a Buffer');
    if (error !== null) {
      callback(error);
      return;
    }
    const ready = this.#attached && this.#link.writable;
    const packet = ready ? mbuf_frombytes(frame) : null;
    if (packet === null) {
      this.#waiting = { frame, callback };
      if (ready) this.#retryTimer.arm(this.#retryTime);
      this.#retryTime = Math.min(this.#retryTime * 2, Limit.RetryTime);
      return;
    }
    this.#retryTime = 1;
    this.#counts.outputPackets++;
    this.#counts.outputBytes += frame.length;
    this.#link.output(packet);
    callback();
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Callback): void {
    this.#detach();
    const waiting = this.#waiting;
    this.#waiting = null;
    if (waiting !== null) {
      this.#drop('closed', this.writableLength);
      waiting.callback(error ?? closedError(this.#link.name));
    }
    callback(error);
  }

  #resumeWriting(): void {
    const waiting = this.#waiting;
    this.#waiting = null;
    this.#retryTimer.cancel();
    if (waiting !== null) this._write(waiting.frame, 'binary', waiting.callback);
  }

  #receive(packet: mbuf_t): void {
    // Each frame gets its own Buffer. Slicing frames from larger Buffers costs more in page faults than it saves.
    const frame = this.#attached && this.readableLength < this.readableHighWaterMark ? mbuf_copydata(packet) : null;
    mbuf_freem(packet);
    if (frame === null) {
      this.#drop(this.#attached ? 'queueFull' : 'closed');
    } else if (frame.length > longestFrame(frame, this.#link, this.#link.mtu)) {
      this.#drop('tooLong');
    } else {
      this.#counts.inputPackets++;
      this.#counts.inputBytes += frame.length;
      this.push(frame);
    }
  }

  /** Detaches and ends the readable side. The stream is destroyed once the remaining frames have been read. */
  #endInput(): void {
    if (!this.#attached) return;
    this.#detach();
    this.once('end', () => this.destroy());
    this.push(null);
    this.read(0);
  }

  #detach(): void {
    this.#attached = false;
    this.#retryTimer.cancel();
    this.#link.close();
  }

  #drop(reason: string, count = 1): void {
    this.#drops[reason] = (this.#drops[reason] ?? 0) + count;
  }
}

/**
 * Opens a stream of raw frames on an interface. Each chunk is an Ethernet frame without its frame check sequence, or an
 * IP packet on TUN.
 *
 * Throws `ENODEV` if the interface is closed, `ERR_INVALID_ARG_TYPE` if `netif` is not an interface, and
 * `ERR_INVALID_ARG_VALUE` or `ERR_OUT_OF_RANGE` for a wrong option.
 */
export function createFrameStream(netif: IONetworkInterface, options: FrameStreamOptions = {}): FrameStream {
  warnOfUnknownOptions('A frame stream', options, OPTIONS);
  return new FrameStream(netif, options);
}
