import type { Duplex } from 'node:stream';
import { type Clock, systemClock } from '../../base/clock.js';
import { codedError, invalidType } from '../../base/errors.js';
import { anything, between, type Check, checkOptionValues } from '../../base/options.js';
import { NetworkCard } from '../../network/NetworkCard.js';
import { freeName, VIRTUAL_CARD_CHECKS, type VirtualCardOptions } from '../VirtualController.js';
import { StreamController } from './StreamController.js';

export interface StreamCardOptions extends VirtualCardOptions {
  /**
   * Milliseconds for which the peer may read nothing while frames wait, or send nothing in the middle of a frame. After
   * that the link is down until the peer goes on. Default 5,000.
   */
  stallTimeout?: number;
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

/** A card whose wire is any Duplex. It outlasts its streams: the link is down between one and the next. */
export class StreamCard extends NetworkCard {
  readonly type = 'stream';
  readonly #controller: StreamController;

  /** @internal */
  constructor(options: StreamCardOptions) {
    const { name = freeName('stream'), stallTimeout = 5000, clock = systemClock, logger } = options;
    const controller = new StreamController({ ...options, stallTimeout, clock });
    super(controller, { name, clock, logger });
    this.#controller = controller;
  }

  /** Takes over a stream, and closes the one that it had. It closes this one too when it ends, or the card closes. */
  connect(stream: Duplex): void {
    checkStream(stream);
    if (this.closed) throw codedError('ENODEV', `The card ${this.name} is closed`);
    this.#controller.connect(stream);
  }

  /** Stops reading after the batch that is under way, which holds the peer back and loses nothing. */
  pause(): void {
    this.#controller.setPaused(true);
  }

  resume(): void {
    this.#controller.setPaused(false);
  }
}

/** Makes a card that speaks QEMU's `-netdev stream` on a Duplex, or with null on one that `connect` brings later. */
export function createStreamCard(stream: Duplex | null = null, options: StreamCardOptions = {}): StreamCard {
  checkOptionValues('A stream card', options, CHECKS);
  if (stream !== null) checkStream(stream);
  const card = new StreamCard(options);
  if (stream !== null) card.connect(stream);
  return card;
}
