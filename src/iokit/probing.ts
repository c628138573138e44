/** Chooses and starts the drivers for a registered service. */

import type { OSDictionary } from '../libkern/OSDictionary.js';
import { OSNumber } from '../libkern/OSNumber.js';
import { consume } from '../libkern/OSObject.js';
import type { IOService } from './IOService.js';
import { CLIENTS } from './internals.js';
import { kIOMatchCategoryKey, kIOProbeScoreKey } from './keys.js';
import { matches } from './matching.js';
import { holding } from './objects.js';

/** A driver class that `gIOCatalogue` can instantiate. Its constructor takes no arguments. */
export type IODriverClass = new () => IOService;

export interface Personality {
  driverClass: IODriverClass;
  /** The matching dictionary. `addDriver` ensures that it has an `IOMatchCategory`. */
  properties: OSDictionary;
}

interface Candidate {
  service: IOService;
  score: number;
  category: string;
}

/** The personalities that have been added to `gIOCatalogue`. */
export const personalities = new Set<Personality>();
/** The services whose drivers are being chosen. The value is true if another round was requested in the meantime. */
const choosing = new Map<IOService, boolean>();

function isVacant(provider: IOService, category: string): boolean {
  const taken = (client: IOService) => String(client.getProperty(kIOMatchCategoryKey)) === category;
  return !provider.isInactive() && !provider[CLIENTS]().some(taken);
}

/** Attaches the driver to the provider and runs `call`. The driver stays attached only if `call` returns true. */
function tryAttached(driver: IOService, provider: IOService, call: () => boolean): void {
  let keep = false;
  try {
    keep = driver.attach(provider) && call();
  } finally {
    if (!keep) driver.detach(provider);
  }
}

/** Creates and probes a driver. If its `probe` accepts the provider, retains the result and adds it to `candidates`. */
function probe({ driverClass, properties }: Personality, provider: IOService, candidates: Candidate[]): void {
  const category = String(properties.getObject(kIOMatchCategoryKey));
  if (!isVacant(provider, category) || !matches(provider, properties)) return;
  const score = properties.getObject(kIOProbeScoreKey);
  consume(new driverClass(), (driver) => {
    if (!consume(properties.copyCollection(), (table) => driver.init(table))) return;
    tryAttached(driver, provider, () => {
      const result = driver.probe(provider, score instanceof OSNumber ? score.unsigned32BitValue() | 0 : 0);
      result?.service.retain();
      if (result) candidates.push({ ...result, category });
      return false;
    });
  });
}

function chooseDrivers(provider: IOService): void {
  const candidates: Candidate[] = [];
  try {
    for (const personality of [...personalities]) {
      if (personalities.has(personality))
        holding([personality.properties], () => probe(personality, provider, candidates));
    }
    for (const { service, score, category } of candidates.sort((a, b) => b.score - a.score)) {
      if (!isVacant(provider, category)) continue;
      service.setProperty(kIOMatchCategoryKey, category);
      service.setProperty(kIOProbeScoreKey, score, 32);
      tryAttached(service, provider, () => service.start(provider));
    }
  } finally {
    for (const { service } of candidates) service.release();
  }
}

/**
 * For each match category that has no driver yet, tries the candidates from the highest score down until one starts.
 */
export function startDrivers(provider: IOService): void {
  const nested = choosing.has(provider);
  choosing.set(provider, nested);
  if (nested) return;
  try {
    chooseDrivers(provider);
    // Run at most one more round, so that a driver that registers its provider and then fails cannot loop forever.
    if (choosing.get(provider)) chooseDrivers(provider);
  } finally {
    choosing.delete(provider);
  }
}
