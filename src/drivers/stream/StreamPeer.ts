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
  /** `stalled` has changed, or the writer is no longer full. */
  changed(): void;
  /** The peer is gone, and has let go of its stream. */
  left(error: Error | null): void;
}

const enum Limit {
  /** Frames that are passed up at a time. */
  Batch = 64,
  /** The pool gives no notice when it has room again, so reading is tried again after this many milliseconds. */
  RetryTime = 4,
  /** How long a stream that is let go of may take to write what it has. */
  LingerTime = 1000,
}

/** One stream, from when it is plugged into the card until it leaves. */
export class StreamPeer {
  readonly #stream: Duplex;
  readonly #parts: PeerParts;
  readonly #reader = new FrameReader();
  readonly #writer: FrameWriter;
  readonly #retry: Timer;
  /** These run while the peer owes the rest of a frame, and while frames wait for it to read. */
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

  /** Whether the peer has stopped reading, or has stopped in the middle of a frame, for too long. */
  get stalled(): boolean {
    return this.#silent || this.#blocked;
  }

  /** Takes a frame; or returns false, and leaves it the caller's, if the stream has too much to write. */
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

  /** Lets go of the stream: it is destroyed with `error`, or else once it has written what it was given. */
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
