/** The options and counters of an impaired link, and the validation of those options. */

import { wholeNumber } from '../../base/checks.js';
import { type Clock, systemClock } from '../../base/clock.js';
import { invalidValue, outOfRange } from '../../base/errors.js';
import { randomInt } from '../../base/lazy.js';
import { rejectUnknownOptions } from '../../base/options.js';
import { parsePercent, parseRate, parseTime } from '../../base/units.js';

/**
 * The faults of one direction of a link. They apply to wire-sized frames, in this order: loss, duplication, corruption,
 * reordering, rate limit, delay. Each frame's chances are independent.
 *
 * Strings take the units of tc(8), in upper or lower case. Unlike in tc, a time or a percentage other than 0 must have
 * its unit. An unknown option throws `ERR_INVALID_ARG_VALUE`.
 */
export interface ImpairmentOptions {
  /**
   * The delay of each frame, in milliseconds up to an hour, or as a string in `s`, `ms` or `us`, such as `'20ms'`.
   *
   * Timers have a resolution of 1 ms. A frame is never early, and on an idle machine it is up to about 1 ms late.
   *
   * @defaultValue 0
   */
  delay?: number | string;
  /**
   * The most by which the delay varies either way, in milliseconds or as a string like `delay`. The variation is
   * uniform, and the delay never falls below 0.
   *
   * Unlike netem's jitter, it does not reorder frames. Each frame waits for the frame ahead, so when frames are closer
   * together than the jitter, the mean delay rises towards `delay + jitter`.
   *
   * @defaultValue 0
   */
  jitter?: number | string;
  /**
   * The probability that a frame is dropped, from 0 to 1 or as a string such as `'1%'`.
   *
   * @defaultValue 0
   */
  loss?: number | string;
  /**
   * The probability that a frame arrives twice, from 0 to 1 or as a string such as `'1%'`.
   *
   * @defaultValue 0
   */
  duplicate?: number | string;
  /**
   * The probability that a frame changes places with the next frame, from 0 to 1 or as a string such as `'1%'`.
   *
   * It needs no `delay`. A chosen frame waits until the next frame has passed, or for 50 ms if none comes. At 0.5 every
   * pair is swapped, so a higher value changes nothing.
   *
   * @defaultValue 0
   */
  reorder?: number | string;
  /**
   * The probability that one bit anywhere in a frame is flipped, from 0 to 1 or as a string such as `'1%'`. The bit is
   * flipped after the frame's checksums are finished.
   *
   * @defaultValue 0
   */
  corrupt?: number | string;
  /**
   * The rate limit, in bits per second or as a string such as `'100mbit'`. The units are `bit`, `kbit`, `mbit`, `gbit`
   * and `tbit`; `kibit` and so on for powers of 1,024; and `bps`, `kbps`, `mbps` and so on for bytes per second.
   *
   * A frame counts from its Ethernet header on, without preamble or frame check sequence. At an MTU of 1500, TCP over
   * IPv4 therefore carries 95.6% of the rate as payload. A late timer does not lower the rate, because all frames that
   * are due leave together.
   *
   * @defaultValue No limit.
   */
  rate?: number | string;
  /**
   * The maximum number of frames in flight in one direction. As in netem, it includes frames that are only being
   * delayed. Further frames are dropped as `queueFull`.
   *
   * Without it, a frame may wait for the rate limit for twice `delay`, but for at least 50 ms and at most 600 ms. At
   * low rates there is always room for 6,000 bytes, which is about 0.5 s at 100 kbit/s. Frames that are only being
   * delayed do not count, so the default queue never limits a long path.
   *
   * @defaultValue A queue that is sized from `rate` and `delay`.
   */
  limit?: number;
  /**
   * The seed for the random faults, a whole number. With the same seed, the nth frame out of a port gets the same
   * faults in every run.
   *
   * @defaultValue A random seed.
   */
  seed?: number;
  /**
   * The clock that times the frames. Pass a `ManualClock` to run the link in simulated time.
   *
   * @defaultValue The clock of the bridge or gateway.
   */
  clock?: Clock;
}

/** Validated `ImpairmentOptions`, with strings converted to numbers and defaults filled in. */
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
  /** A number that is added to the seed, so that each port or direction gets its own random faults. */
  stream?: number;
}

/** @internal One entry in the list of faults that `tapkit impair` prints. */
export interface FaultSetting {
  /** The gateway rule or the name of the bridge port that the faults apply to, or null for all traffic. */
  to: string | null;
  direction: 'out' | 'in' | null;
  impairment: ImpairmentOptions | null;
}

/**
 * The fault counters of one direction of a link. They count wire-sized frames, after segmentation.
 *
 * A bridge has one entry for each port that has had faults. A gateway has one for the traffic to its guests, followed
 * by one for the traffic from its guests.
 */
export interface ImpairmentCounters {
  /** The number of frames that entered the impaired link. */
  inputPackets: number;
  /** The number of frames that left the impaired link, including duplicates. */
  outputPackets: number;
  /** The number of frames that are currently in flight. */
  queued: number;
  /** The number of extra copies that `duplicate` made. */
  duplicated: number;
  /** The number of frames that were overtaken by the next frame. */
  reordered: number;
  /** The number of frames in which a bit was flipped. */
  corrupted: number;
  /**
   * The number of dropped frames for each reason that has occurred:
   * - `loss`: the `loss` option chose the frame.
   * - `queueFull`: traffic exceeded `rate` for too long, or `limit` frames were in flight.
   * - `noBuffers`: the link had used up its share of the mbuf pool. Impaired links leave a sixteenth of the small
   *   clusters for the drivers, and one link takes at most four fifths of the rest.
   * - `closed`: the frame was in flight when its port was removed, or when the bridge or gateway closed.
   * - `badOffload`, `tooManySegments`: `toWireFrames` could not segment a packet.
   */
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

/**
 * Validates options and fills in the defaults, including a seed. Throws a coded error for a wrong or unknown option.
 * The result can be passed as options again.
 */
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

/** Returns the options that are set and not 0, together with the seed, for display. */
export function faultsOf(impairment: Impairment | null): ImpairmentOptions | null {
  if (impairment === null) return null;
  const { clock: _clock, stream: _stream, seed, ...faults } = impairment;
  return { ...Object.fromEntries(Object.entries(faults).filter(([, value]) => value)), seed };
}
