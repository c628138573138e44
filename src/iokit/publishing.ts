/** Tracks the registered services. Registering a service sends its notifications and starts its drivers. */

import type { OSDictionary } from '../libkern/OSDictionary.js';
import { gIOServicePlane } from './IORegistryPlane.js';
import type { IOService } from './IOService.js';
import {
  gIOFirstMatchNotification,
  gIOFirstPublishNotification,
  gIOMatchedNotification,
  gIOPublishNotification,
  type IONotificationType,
  IOServiceNotifier,
} from './IOServiceNotifier.js';
import { DELIVER } from './internals.js';
import { matches } from './matching.js';
import { holding } from './objects.js';
import { startDrivers } from './probing.js';

/** The registered services. The set does not retain them: a service is removed when it becomes inactive or is freed. */
const published = new Set<IOService>();

function notify(service: IOService, always: IONotificationType, once: IONotificationType | null): void {
  const notifiers = once ? IOServiceNotifier.listeningFor(once, always) : IOServiceNotifier.listeningFor(always);
  for (const notifier of notifiers) notifier[DELIVER](service);
}

export function publish(service: IOService): void {
  if (service.isInactive() || !service.inPlane(gIOServicePlane)) return;
  const first = !published.has(service);
  published.add(service);
  holding([service], () => {
    notify(service, gIOPublishNotification, first ? gIOFirstPublishNotification : null);
    startDrivers(service);
    notify(service, gIOMatchedNotification, first ? gIOFirstMatchNotification : null);
  });
}

export function unpublish(service: IOService): void {
  published.delete(service);
}

/** Returns the registered services that match, in order of registration. */
export function findPublished(matching: OSDictionary): IOService[] {
  return [...published].filter((service) => service.inPlane(gIOServicePlane) && matches(service, matching));
}

/** Calls `visit` for each registered service that matches, and keeps those services alive during the calls. */
export function visitPublished(matching: OSDictionary, visit: (service: IOService) => void): void {
  const services = findPublished(matching);
  holding(services, () => {
    for (const service of services) visit(service);
  });
}
