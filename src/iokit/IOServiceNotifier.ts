import type { OSDictionary } from '../libkern/OSDictionary.js';
import { IONotifier } from './IONotifier.js';
import type { IOService } from './IOService.js';
import { DELIVER } from './internals.js';
import { matches } from './matching.js';

/** Sent when a service is registered, before drivers are matched to it. */
export const gIOPublishNotification = 'IOServicePublish';
export const gIOFirstPublishNotification = 'IOServiceFirstPublish';
/** Sent when a service has been registered and its drivers have been started. */
export const gIOMatchedNotification = 'IOServiceMatched';
export const gIOFirstMatchNotification = 'IOServiceFirstMatch';
/** Sent when a service has become inactive, while it is still attached. */
export const gIOTerminatedNotification = 'IOServiceTerminate';

/** The kinds of event that `IOService.addMatchingNotification` can report. */
export type IONotificationType =
  | typeof gIOPublishNotification
  | typeof gIOFirstPublishNotification
  | typeof gIOMatchedNotification
  | typeof gIOFirstMatchNotification
  | typeof gIOTerminatedNotification;

/** The callback of `addMatchingNotification`. `newService` is not retained for it, and its result is ignored. */
export type IOServiceMatchingNotificationHandler<T = unknown, R = unknown> = (
  target: T,
  refCon: R,
  newService: IOService,
  notifier: IONotifier,
) => unknown;

const installed = new Set<IOServiceNotifier>();

/** Reports one type of event for the services that match a dictionary, which it retains. */
export class IOServiceNotifier extends IONotifier {
  readonly #type: IONotificationType;
  readonly #matching: OSDictionary;
  readonly #priority: number;
  readonly #handler: (service: IOService, notifier: IONotifier) => void;

  constructor(
    type: IONotificationType,
    matching: OSDictionary,
    priority: number,
    handler: (service: IOService, notifier: IONotifier) => void,
  ) {
    super();
    this.#type = type;
    this.#matching = matching;
    this.#priority = priority;
    this.#handler = handler;
    matching.retain();
    installed.add(this);
  }

  /** Returns the notifiers for any of the given types, highest priority first. */
  static listeningFor(...types: IONotificationType[]): IOServiceNotifier[] {
    return [...installed]
      .filter((notifier) => types.includes(notifier.#type))
      .sort((a, b) => b.#priority - a.#priority);
  }

  [DELIVER](service: IOService): void {
    if (!installed.has(this) || !this.isEnabled()) return;
    if (service.isInactive() && this.#type !== gIOTerminatedNotification) return;
    if (matches(service, this.#matching)) this.#handler(service, this);
  }

  override remove(): void {
    if (installed.delete(this)) this.release();
  }

  override free(): void {
    super.free();
    installed.delete(this);
    this.#matching.release();
  }
}
