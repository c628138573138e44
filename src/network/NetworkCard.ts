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

/** The options of {@link startController}. */
export interface NetworkCardOptions {
  /**
   * The name of the interface.
   * @defaultValue The name that the driver sets, or else a prefix and the lowest free unit number, such as `en0`.
   */
  name?: string;
  /**
   * The service that the controller attaches to in the registry.
   * @defaultValue `IOService.getServiceRoot()`
   */
  provider?: IOService;
  /**
   * The property table to pass to the controller's `init`, which retains it.
   * @defaultValue An empty table.
   */
  properties?: OSDictionary;
  /**
   * The clock for the timers of the controller's work loop.
   * @defaultValue The system clock.
   */
  clock?: Clock;
  /**
   * Receives debug messages when the link changes and when the card closes.
   * @defaultValue Nothing is logged.
   */
  logger?: Logger;
}

const OPTIONS: OptionNames<NetworkCardOptions> = {
  name: true,
  provider: true,
  properties: true,
  clock: true,
  logger: true,
};

/** The events that a {@link NetworkCard} emits, with their arguments. */
export interface NetworkCardEvents {
  /** The card's `active` property has changed. The argument is the new value. */
  link: [active: boolean];
  /** The MTU has changed. The argument is the new MTU in bytes. */
  mtu: [mtu: number];
  /** The device has failed. The event is emitted at most once, and `'close'` follows it. */
  error: [error: Error];
  /** The card has closed, because of `close()` or because its device failed or was terminated. */
  close: [];
}

/** A running network card: a controller together with its registered interface. {@link startController} creates one. */
export class NetworkCard<C extends IONetworkController = IONetworkController> extends EventEmitter<NetworkCardEvents> {
  /** The card's driver. The card owns it, and releases it on closing. */
  readonly controller: C;
  /** The card's interface, to which a stack, a bridge, a capture or a frame stream attaches. */
  readonly interface: IONetworkInterface;

  readonly #logger: Logger;
  #reported: { active: boolean; mtu: number };
  #closing: Promise<void> | null = null;

  /** Starts a new controller, as {@link startController} does. */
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

  /** The name of the interface, such as `en0` or `tap0`. */
  get name(): string {
    return this.interface.name;
  }

  /** The current MTU, in bytes. */
  get mtu(): number {
    return this.interface.getMaxTransferUnit();
  }

  /** The card's MAC address, or null if the card carries bare IP packets. */
  get mac(): string | null {
    return formatMac(this.interface[DATA_LINK].address) || null;
  }

  /** Whether frames can pass: the interface is up, the controller is enabled, and the link is up. */
  get active(): boolean {
    return this.interface[DATA_LINK].active;
  }

  /** Whether the card has been closed, or has closed because its device failed. */
  get closed(): boolean {
    return this.#closing !== null;
  }

  /**
   * Asks the driver to change the MTU to a value from 68 to 65521 bytes. If the driver refuses, throws an error with a
   * code such as `EOPNOTSUPP`, `EINVAL` or `EPERM`.
   */
  setMtu(mtu: number): void {
    const errno = this.interface.ioctl(SIOCSIFMTU, { mtu: wholeNumber('mtu', mtu, Mtu.Least, Mtu.Most) });
    if (errno === 0) return;
    const code = errnoName(errno) ?? 'EIO';
    throw codedError(code, `Cannot set the MTU of ${this.name} to ${mtu}: ${code}`);
  }

  /** Returns the numbers of packets and bytes in each direction, and the number of drops for each reason. */
  counters(): InterfaceCounters {
    return this.interface.counters();
  }

  /**
   * Closes the card. All clients are detached and the driver is stopped before the call returns. The promise resolves
   * after the `'close'` event. It is safe to call this method more than once.
   */
  close(): Promise<void> {
    return this.#end(null);
  }

  /** Closes the card, so that it can be declared with `await using`. */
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

/**
 * Starts a new controller and returns its card. It calls the controller's `init` and `start`, attaches an interface
 * unless `start` has done so, and registers the interface, which calls `enable`.
 *
 * The card takes over the caller's reference to the controller. If a step fails, the controller is released, nothing is
 * left in the registry, and the function throws. The error is the one that the driver threw or passed to `fail`, or has
 * the code `EIO` if a method reported failure, or names a method that returned the wrong type.
 */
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
    // As in IOKit, `stop` is not called on a driver whose `start` failed.
    if (!started) {
      for (const netif of controller.getNetworkInterfaces()) netif.terminate();
      if (controller.getProvider() !== null) controller.detach(provider);
    }
    controller.terminate();
    controller.release();
    throw error;
  }
}
