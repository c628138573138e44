import type { Duplex } from 'node:stream';
import { type Clock, systemClock } from '../../base/clock.js';
import { codedError, invalidType } from '../../base/errors.js';
import { anything, between, type Check, checkOptionValues } from '../../base/options.js';
import { NetworkCard } from '../../network/NetworkCard.js';
import { freeName, VIRTUAL_CARD_CHECKS, type VirtualCardOptions } from '../VirtualController.js';
import { StreamController } from './StreamController.js';

/** The options of {@link createStreamCard}. */
export interface StreamCardOptions extends VirtualCardOptions {
  /**
   * The time in milliseconds for which the peer may stall. A peer stalls when it reads nothing while frames are waiting
   * for it, or sends nothing in the middle of a frame. After this time, the link is down until the peer continues. The
   * waiting frames are counted as `peerStalled` drops, and a partial frame as `truncated`.
   * @defaultValue 5000
   */
  stallTimeout?: number;
  /**
   * The clock that measures `stallTimeout` and drives the card's other timers.
   * @defaultValue The system clock.
   */
  clock?: Clock;
}

const CHECKS: Record<keyof StreamCardOptions, Check> = {
  ...VIRTUAL_CARD_CHECKS,
  stallTimeout: between(1, 2 ** 31 - 1),
  clock: anything,
};

function checkStream(stream: Duplex): void {
  if (typeof stream?.write !== 'function' || typeof stream.unshift !== 'function') {
    throw invalidType('A stream card needs a Duplex, such as a net.Socket');
  }
  if (stream.destroyed || stream.writableEnded || stream.readableEnded)
    throw codedError('ERR_STREAM_DESTROYED', 'The stream has been closed');
}

/**
 * A card that sends and receives frames over a Duplex stream. {@link createStreamCard} creates one. The card outlives
 * its streams: when a stream ends, the link is down until {@link StreamCard.connect} supplies another.
 *
 * A peer that reads slowly causes backpressure. Up to 256 KiB wait in the stream, and then up to 1,024 frames wait in
 * the output queue. The card itself stops reading while less than an eighth of the mbuf pool is free.
 *
 * If the peer announces a frame length of 0 or more than 65,557 bytes, the card counts a `badLength` drop and destroys
 * the stream with `EPROTO`. When a stream ends or fails, a partly received frame is counted as `truncated`, and the
 * frames that were waiting to be sent as `linkDown`.
 */
export class StreamCard extends NetworkCard {
  /** The kind of card, which is always `stream`. */
  readonly type = 'stream';
  readonly #controller: StreamController;

  /** @internal */
  constructor(options: StreamCardOptions) {
    const { name = freeName('stream'), stallTimeout = 5000, clock = systemClock, logger } = options;
    const controller = new StreamController({ ...options, stallTimeout, clock });
    super(controller, { name, clock, logger });
    this.#controller = controller;
  }

  /**
   * Makes `stream` the card's connection, and closes the previous stream if there is one. The card owns the stream, and
   * closes it when the peer ends it or the card closes.
   *
   * @throws `ERR_INVALID_ARG_TYPE` if `stream` is not a Duplex, `ERR_STREAM_DESTROYED` if it has ended, or `ENODEV` if
   * the card is closed.
   */
  connect(stream: Duplex): void {
    checkStream(stream);
    if (this.closed) throw codedError('ENODEV', `The card ${this.name} is closed`);
    this.#controller.connect(stream);
  }

  /**
   * Stops reading from the stream after the current batch of frames. The peer sees backpressure, and no frame is lost.
   */
  pause(): void {
    this.#controller.setPaused(true);
  }

  /** Continues reading from the stream after {@link StreamCard.pause}. */
  resume(): void {
    this.#controller.setPaused(false);
  }
}

/**
 * Creates a card that speaks the protocol of QEMU's `-netdev stream` over a Duplex: each frame is preceded by its
 * length, as a 4-byte big-endian number. The card owns the stream. If `stream` is null, the link is down until you call
 * {@link StreamCard.connect}. A stream card needs no privilege and no addon.
 *
 * @throws `ERR_INVALID_ARG_TYPE` if `stream` is not a Duplex, or `ERR_STREAM_DESTROYED` if it has ended.
 */
export function createStreamCard(stream: Duplex | null = null, options: StreamCardOptions = {}): StreamCard {
  checkOptionValues('A stream card', options, CHECKS);
  if (stream !== null) checkStream(stream);
  const card = new StreamCard(options);
  if (stream !== null) card.connect(stream);
  return card;
}
