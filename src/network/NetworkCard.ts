import { EventEmitter } from 'node:events';
import { guarded } from '../base/callbacks.js';
import { wholeNumber } from '../base/checks.js';
import type { Clock } from '../base/clock.js';
import { codedError, errnoName, invalidValue } from '../base/errors.js';
import { type Logger, silentLogger } from '../base/logger.js';
import { type OptionNames, warnOfUnknownOptions } from '../base/options.js';
import type { InterfaceCounters } from '../datalink/DataLink.js';
import { IOService } from '../iokit/IOService.js';
import type { OSDictionary } from '../libkern/OSDictionary.js';
import { formatMac } from '../wire/ethernet.js';
import { SIOCSIFMTU } from './constants.js';
import { warnOfResult, wrongResult } from './driver-mistakes.js';
import { IONetworkController } from './IONetworkController.js';
import type { IONetworkInterface } from './IONetworkInterface.js';
import { Mtu } from './ifnet.js';
import { CARD_OPTIONS, DATA_LINK, ENSURE_INTERFACE, REGISTRATION_ERROR } from './internals.js';

export interface NetworkCardOptions {
  /** The interface's BSD name. By default the driver's choice, or a prefix and the lowest free unit. */
  name?: string;
  /** The service that the controller attaches to. By default the root of the service plane. */
  provider?: IOService;
  /** For the controller's `init`. */
  properties?: OSDictionary;
  /** The clock of the controller's work loop. */
  clock?: Clock;
  logger?: Logger;
}

const OPTIONS: OptionNames<NetworkCardOptions> = {
  name: true,
  provider: true,
  properties: true,
  clock: true,
  logger: true,
};

export interface NetworkCardEvents {
  link: [active: boolean];
  mtu: [mtu: number];
  /** The device has failed. It comes at most once, and `close` follows. */
  error: [error: Error];
  close: [];
}

/** A running controller with its registered interface. */
export class NetworkCard<C extends IONetworkController = IONetworkController> extends EventEmitter<NetworkCardEvents> {
  readonly controller: C;
  /** What a stack, a bridge, a capture or a frame stream attaches to. */
  readonly interface: IONetworkInterface;

  readonly #logger: Logger;
  #reported: { active: boolean; mtu: number };
  #closing: Promise<void> | null = null;

  /** Starts a new controller, and takes over the caller's reference to it. If that fails, releases it and throws. */
  constructor(controller: C, options: NetworkCardOptions = {}) {
    super();
    warnOfUnknownOptions('A card', options, OPTIONS);
    this.controller = controller;
    this.interface = start(controller, options);
    this.interface.retain();
    this.#logger = options.logger ?? silentLogger;
    this.#reported = { active: this.active, mtu: this.mtu };
    this.interface[DATA_LINK].observers.add({ changed: () => this.#report(), detached: (error) => this.#end(error) });
  }

  get name(): string {
    return this.interface.name;
  }

  get mtu(): number {
    return this.interface.getMaxTransferUnit();
  }

  /** The card's own MAC address; null on a link without a media header. */
  get mac(): string | null {
    return formatMac(this.interface[DATA_LINK].address) || null;
  }

  /** Whether the link is up and powered. */
  get active(): boolean {
    return this.interface[DATA_LINK].active;
  }

  get closed(): boolean {
    return this.#closing !== null;
  }

  /** Asks the driver for another MTU, from 68 to 65521. Throws if it refuses. */
  setMtu(mtu: number): void {
    const errno = this.interface.ioctl(SIOCSIFMTU, { mtu: wholeNumber('mtu', mtu, Mtu.Least, Mtu.Most) });
    if (errno === 0) return;
    const code = errnoName(errno) ?? 'EIO';
    throw codedError(code, `Cannot set the MTU of ${this.name} to ${mtu}: ${code}`);
  }

  counters(): InterfaceCounters {
    return this.interface.counters();
  }

  /** Detaches all clients and stops the driver before it returns. The promise resolves after the `close` event. */
  close(): Promise<void> {
    return this.#end(null);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #report(): void {
    const before = this.#reported;
    const now = { active: this.active, mtu: this.mtu };
    this.#reported = now;
    this.#logger.debug({ name: this.name, ...now }, 'link changed');
    if (now.mtu !== before.mtu) guarded(() => this.emit('mtu', now.mtu));
    if (now.active !== before.active && !this.closed) this.emit('link', now.active);
  }

  #end(error: Error | null): Promise<void> {
    if (this.#closing !== null) return this.#closing;
    const failure = error ?? this.controller.failure;
    this.#closing = new Promise((resolve) => {
      process.nextTick(() => {
        if (failure !== null) guarded(() => this.emit('error', failure));
        guarded(() => this.emit('close'));
        resolve();
      });
    });
    this.#logger.debug({ name: this.name, error: failure?.message }, 'card closed');
    try {
      this.controller.terminate();
    } finally {
      this.interface.release();
      this.controller.release();
    }
    return this.#closing;
  }
}

/** Initialises, attaches, starts and registers a new controller, which the card then owns, and enables it. */
export function startController<C extends IONetworkController>(
  controller: C,
  options?: NetworkCardOptions,
): NetworkCard<C> {
  return new NetworkCard(controller, options);
}

function start(controller: IONetworkController, options: NetworkCardOptions): IONetworkInterface {
  if (!(controller instanceof IONetworkController) || controller.getProvider() !== null || controller.isInactive()) {
    throw invalidValue('A card needs an IONetworkController that has not been started');
  }
  const { name, clock, properties = null, provider = IOService.getServiceRoot() } = options;
  const failure = (step: string) =>
    controller.failure ??
    controller[REGISTRATION_ERROR] ??
    codedError('EIO', `${controller.getMetaClass().getClassName()} could not ${step}`);
  const checked = (method: string, result: boolean) => {
    if (typeof result === 'boolean') return result;
    if (!result && controller.failure === null) throw wrongResult(controller, method, result, 'true or false');
    if (result) warnOfResult(controller, method, result, 'true or false');
    return Boolean(result);
  };
  let started = false;
  try {
    if (name !== undefined && (typeof name !== 'string' || name === '')) {
      throw invalidValue('name must be a string that is not empty');
    }
    controller[CARD_OPTIONS] = { name, clock };
    if (!checked('init', controller.init(properties)) || !controller.attach(provider)) throw failure('be attached');
    started = checked('start', controller.start(provider));
    if (!started) throw failure('start');
    const netif = controller[ENSURE_INTERFACE]();
    if (netif?.isRegistered() === false) netif.registerService();
    controller.registerService();
    if (!netif?.isRegistered()) throw failure('register its interface');
    return netif;
  } catch (error) {
    // As in IOKit, a driver whose start has failed is not stopped.
    if (!started) {
      for (const netif of controller.getNetworkInterfaces()) netif.terminate();
      if (controller.getProvider() !== null) controller.detach(provider);
    }
    controller.terminate();
    controller.release();
    throw error;
  }
}
