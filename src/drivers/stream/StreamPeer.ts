import type { Duplex } from 'node:stream';
import { isUint8Array } from 'node:util/types';
import type { Clock, Timer } from '../../base/clock.js';
import { runWork } from '../../base/dispatch.js';
import { codedError, invalidType } from '../../base/errors.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { kInputOptionQueuePacket } from '../../network/constants.js';
import type { IONetworkInterface } from '../../network/IONetworkInterface.js';
import { Ethernet } from '../../wire/ethernet.js';
import { FrameReader, Framing, Stop } from './FrameReader.js';
import { FrameWriter } from './FrameWriter.js';

export interface PeerParts {
  netif: IONetworkInterface;
  clock: Clock;
  stallTimeout: number;
  /** Called when `stalled` may have changed, or the writer may have room again. */
  changed(): void;
  /** Called once, when the peer has disconnected and its stream is being closed. */
  left(error: Error | null): void;
}

const enum Limit {
  /** The most frames that are passed to the interface in one batch. */
  Batch = 64,
  /**
   * The milliseconds after which reading is retried when the pool is low. The pool does not signal when it has room.
   */
  RetryTime = 4,
  /** The milliseconds that a disconnected stream gets to write its remaining data, before it is destroyed. */
  LingerTime = 1000,
}

/** One stream of a stream card, from the time it is connected until it is disconnected. */
export class StreamPeer {
  readonly #stream: Duplex;
  readonly #parts: PeerParts;
  readonly #reader = new FrameReader();
  readonly #writer: FrameWriter;
  readonly #retry: Timer;
  /**
   * The stall timers. `#silence` runs while the rest of a frame is awaited, and `#blockage` while the writer is full.
   */
  readonly #silence: Timer;
  readonly #blockage: Timer;
  #silent = false;
  #blocked = false;
  #paused = false;
  #gone = false;

  constructor(stream: Duplex, parts: PeerParts) {
    const { clock } = parts;
    this.#stream = stream;
    this.#parts = parts;
    const leastLength = parts.netif.linkType === 'ethernet' ? Ethernet.LeastLength : 0;
    this.#writer = new FrameWriter(stream, leastLength, (lostFrames) => this.#written(lostFrames));
    this.#retry = clock.createTimer(() => this.#paused || stream.resume());
    this.#silence = clock.createTimer(() => this.#fellSilent(), { background: true });
    this.#blockage = clock.createTimer(() => this.#stoppedReading(), { background: true });
    stream.on('error', (error) => this.leave(error));
    stream.on('end', () => this.leave(null));
    stream.on('close', () => this.leave(null));
    stream.on('data', (chunk) => this.#gone || runWork(() => this.#receive(chunk))).resume();
  }

  /** Whether the peer has stopped reading, or has stopped in the middle of a frame, for longer than `stallTimeout`. */
  get stalled(): boolean {
    return this.#silent || this.#blocked;
  }

  /**
   * Takes ownership of a frame and sends it. If the writer is full, it returns false and the caller keeps the frame.
   */
  send(frame: mbuf_t): boolean {
    if (!this.#writer.full) {
      this.#writer.add(frame);
      return true;
    }
    if (!this.#blockage.armed) this.#blockage.arm(this.#parts.stallTimeout);
    return false;
  }

  setPaused(paused: boolean): void {
    this.#paused = paused;
    if (!paused) this.#stream.resume();
  }

  /**
   * Disconnects the stream. With an error, the stream is destroyed at once. Otherwise it first writes its pending data.
   */
  leave(error: Error | null): void {
    if (this.#gone) return;
    const stream = this.#stream;
    const { netif, clock, left } = this.#parts;
    this.#gone = true;
    for (const timer of [this.#retry, this.#silence, this.#blockage]) timer.cancel();
    if (this.#reader.abandon()) netif.countDrop('truncated');
    this.#writer.flush();
    if (error !== null || !stream.writable) {
      stream.destroy(error ?? undefined);
    } else {
      const linger = clock.createTimer(() => stream.destroy(), { background: true });
      linger.arm(Limit.LingerTime);
      stream.once('close', () => linger.cancel());
      stream.resume().end(() => stream.destroy());
    }
    left(error);
  }

  #receive(chunk: unknown): void {
    if (!isUint8Array(chunk)) {
      this.leave(invalidType(`A stream card needs bytes, and its stream gave a chunk of type ${typeof chunk}`));
      return;
    }
    const reader = this.#reader;
    this.#silence.cancel();
    if (this.#silent) {
      this.#silent = false;
      this.#parts.changed();
    }
    reader.position = 0;
    let stop = Stop.Frame;
    // A client may pause or close the card in any batch.
    while (stop === Stop.Frame && !this.#paused && !this.#gone) stop = this.#passUpBatch(chunk);
    if (this.#gone) return;
    if (stop === Stop.BadLength) {
      this.#refuseLength();
    } else if (reader.position < chunk.length) {
      this.#stream.pause().unshift(chunk.subarray(reader.position));
      if (stop === Stop.PoolLow) this.#retry.arm(Limit.RetryTime);
    } else if (reader.inFrame) {
      this.#silence.arm(this.#parts.stallTimeout);
    }
  }

  #passUpBatch(chunk: Uint8Array): Stop {
    const { netif } = this.#parts;
    let stop = Stop.Frame;
    for (let count = 0; count < Limit.Batch && stop === Stop.Frame; count++) {
      stop = this.#reader.read(chunk);
      if (stop === Stop.Frame) netif.inputPacket(this.#reader.take(), 0, kInputOptionQueuePacket);
    }
    netif.flushInputQueue();
    return stop;
  }

  #refuseLength(): void {
    const cause = `The peer of ${this.#parts.netif.name} announced a frame of ${this.#reader.length} bytes`;
    this.#reader.abandon();
    this.#parts.netif.countDrop('badLength');
    this.leave(codedError('EPROTO', `${cause}; each must have a 4-byte length from 1 to ${Framing.LongestFrame}`));
  }

  #written(lostFrames: number): void {
    this.#parts.netif.countDrop('linkDown', lostFrames);
    if (this.#gone) return;
    this.#blockage.cancel();
    this.#blocked = false;
    runWork(this.#parts.changed);
  }

  #fellSilent(): void {
    this.#reader.abandon();
    this.#parts.netif.countDrop('truncated');
    this.#silent = true;
    this.#parts.changed();
  }

  #stoppedReading(): void {
    this.#blocked = true;
    this.#parts.changed();
  }
}
