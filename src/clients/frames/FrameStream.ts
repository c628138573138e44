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

export interface FrameStreamOptions {
  /** Receive frames for any address. Default true. */
  promiscuous?: boolean;
  /** Group MAC addresses to receive when not promiscuous. */
  multicast?: readonly string[];
  /** The most received frames that wait to be read; more are dropped. Default 4,096, or what fits in 8 MiB. */
  queueLength?: number;
  clock?: Clock;
}

const OPTIONS: OptionNames<FrameStreamOptions> = { promiscuous: true, multicast: true, queueLength: true, clock: true };

export interface FrameStreamCounters {
  inputPackets: number;
  inputBytes: number;
  outputPackets: number;
  outputBytes: number;
  drops: Record<string, number>;
}

type Callback = (error?: Error | null) => void;

const enum Limit {
  QueueFrames = 4096,
  QueueBytes = 8 << 20,
  /** Written frames that may wait before `write` returns false. */
  WriteFrames = 64,
  /** The pool gives no notice when it has room again. Retries back off to this many milliseconds. */
  RetryTime = 64,
  Mtu = 0xffff,
}

function closedError(name: string): Error {
  return codedError('ERR_STREAM_DESTROYED', `The frame stream on ${name} is closed`);
}

/** Whole frames to and from an interface, one Buffer each, within the MTU and with finished checksums. */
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
    // Until its first read a Readable queues what is pushed, even for a 'data' listener.
    this.read(0);
  }

  /**
   * Sends one frame. Throws unless it is a Uint8Array that still has its memory. A frame of the wrong size is
   * EMSGSIZE: as in `dgram`, a callback gets the error and the stream lives on; without one it is the stream's error.
   */
  override write(frame: Uint8Array, callback?: (error?: Error | null) => void): boolean;
  /** Only so that TypeScript lets a stream be piped into this one: text throws. */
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

  counters(): FrameStreamCounters {
    return { ...this.#counts, drops: { ...this.#drops } };
  }

  /**
   * Leaves the interface, which stays open. Writes that still wait are dropped: `end` first to have them sent. No
   * more 'data' is emitted, but a `for await` loop gets the frames that had arrived, and then ends without an error.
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
    // Checked again: `end(frame)` skips `write`, and a waiting frame's ArrayBuffer may have been transferred away.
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

  /** Ends the readable side, and the stream once that has been read. */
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

/** Opens a stream of raw frames on an interface: Ethernet frames, or IP packets on TUN. */
export function createFrameStream(netif: IONetworkInterface, options: FrameStreamOptions = {}): FrameStream {
  warnOfUnknownOptions('A frame stream', options, OPTIONS);
  return new FrameStream(netif, options);
}
