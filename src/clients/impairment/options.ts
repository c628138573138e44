/** What users say to an impaired link, and what it tells them. */

import { wholeNumber } from '../../base/checks.js';
import { type Clock, systemClock } from '../../base/clock.js';
import { invalidValue, outOfRange } from '../../base/errors.js';
import { randomInt } from '../../base/lazy.js';
import { rejectUnknownOptions } from '../../base/options.js';
import { parsePercent, parseRate, parseTime } from '../../base/units.js';

/** The faults of one direction of a link. Strings take tc's units: `'20ms'`, `'1%'`, `'100mbit'`. */
export interface ImpairmentOptions {
  /** Milliseconds that each frame takes, up to an hour. */
  delay?: number | string;
  /** The delay varies evenly by up to this many milliseconds either way. Frames stay in order. */
  jitter?: number | string;
  /** The probability, from 0 to 1, that a frame is lost. */
  loss?: number | string;
  /** The probability that a frame arrives twice. */
  duplicate?: number | string;
  /** The probability that a frame changes places with the next. At 0.5 and above, every pair is swapped. */
  reorder?: number | string;
  /** The probability that one bit of a frame is flipped. */
  corrupt?: number | string;
  /** Bits a second, counting each frame from its media header on. Unlimited by default. */
  rate?: number | string;
  /** The most frames that may be under way at once. By default the queue is sized from the rate and the delay. */
  limit?: number;
  /** With the same seed, the same frames meet the same faults. Random by default. */
  seed?: number;
  clock?: Clock;
}

/** Options that have been checked, as numbers and with their defaults. */
export interface Impairment extends Omit<ImpairmentOptions, 'rate'> {
  delay: number;
  jitter: number;
  loss: number;
  duplicate: number;
  reorder: number;
  corrupt: number;
  rate: number | undefined;
  seed: number;
  clock: Clock;
  /** It is added to the seed, so that each port or direction meets faults of its own. */
  stream?: number;
}

/** @internal One entry of what `tapkit impair` shows. */
export interface FaultSetting {
  /** A gateway's rule or a bridge's port, or null for all traffic. */
  to: string | null;
  direction: 'out' | 'in' | null;
  impairment: ImpairmentOptions | null;
}

/** All in wire-sized frames. */
export interface ImpairmentCounters {
  inputPackets: number;
  outputPackets: number;
  /** Under way now. */
  queued: number;
  duplicated: number;
  reordered: number;
  corrupted: number;
  /** `loss` is what was asked for; `queueFull` and `noBuffers` are congestion. */
  drops: Record<string, number>;
}

interface Quantity {
  parse(text: string): number;
  least: number;
  most: number;
  form: string;
}

const TIME: Quantity = { parse: parseTime, least: 0, most: 3_600_000, form: 'from 0 to 3600000 milliseconds' };
const SHARE: Quantity = { parse: parsePercent, least: 0, most: 1, form: "from 0 to 1, or a string like '1%'" };
const RATE: Quantity = { parse: parseRate, least: 1, most: Number.MAX_VALUE, form: '1 or more bits a second' };

function read(name: string, given: number | string, { parse, least, most, form }: Quantity): number {
  let value = given;
  try {
    if (typeof given === 'string') value = parse(given);
  } catch (error) {
    throw invalidValue(`${name}: ${(error as Error).message}`);
  }
  if (typeof value === 'number' && value >= least && value <= most) return value;
  throw outOfRange(`${name} must be ${form}, not ${String(given)}`);
}

/** Throws a coded error for a wrong or unknown option. The result is itself valid as options, and has a seed. */
export function checkImpairment(options: ImpairmentOptions, defaultClock = systemClock): Impairment {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw invalidValue(`An impairment is an object like { delay: '20ms', loss: '1%' }, not ${String(options)}`);
  }
  const { rate, limit, seed = randomInt(2 ** 31) } = options;
  const checked: Impairment = {
    delay: read('delay', options.delay ?? 0, TIME),
    jitter: read('jitter', options.jitter ?? 0, TIME),
    loss: read('loss', options.loss ?? 0, SHARE),
    duplicate: read('duplicate', options.duplicate ?? 0, SHARE),
    reorder: read('reorder', options.reorder ?? 0, SHARE),
    corrupt: read('corrupt', options.corrupt ?? 0, SHARE),
    rate: rate === undefined ? undefined : read('rate', rate, RATE),
    limit: limit === undefined ? undefined : wholeNumber('limit', limit, 1, 2 ** 30),
    seed: wholeNumber('seed', seed, 0, Number.MAX_SAFE_INTEGER),
    clock: options.clock ?? defaultClock,
  };
  rejectUnknownOptions('An impairment', options, checked);
  return checked;
}

export function forStream(impairment: Impairment, stream: number): Impairment {
  return { ...impairment, stream };
}

/** Only the faults that do something, and their seed. */
export function faultsOf(impairment: Impairment | null): ImpairmentOptions | null {
  if (impairment === null) return null;
  const { clock: _clock, stream: _stream, seed, ...faults } = impairment;
  return { ...Object.fromEntries(Object.entries(faults).filter(([, value]) => value)), seed };
}
