/** Parses times, percentages and rates in the notation of tc(8). Units are case-insensitive. */
import { invalidValue } from './errors.js';

/** Maps each unit to a numerator and a denominator, so that 7% is exactly 0.07. */
type Units = Map<string, readonly [number, number]>;

const TIMES: Units = new Map();
for (const suffix of ['s', 'sec', 'secs']) {
  TIMES.set(suffix, [1000, 1]).set(`m${suffix}`, [1, 1]).set(`u${suffix}`, [1, 1000]);
}

const PERCENT: Units = new Map([['%', [1, 100]]]);

const RATES: Units = new Map([['', [1, 1]]]);
for (const [power, prefix] of ['', 'k', 'm', 'g', 't'].entries()) {
  RATES.set(`${prefix}bit`, [1000 ** power, 1]).set(`${prefix}bps`, [8 * 1000 ** power, 1]);
  if (power > 0) RATES.set(`${prefix}ibit`, [1024 ** power, 1]).set(`${prefix}ibps`, [8 * 1024 ** power, 1]);
}

/** Parses a number with one of `units`, and returns NaN for any other text. Zero needs no unit. */
function parse(text: string, units: Units): number {
  const match = /^(\d+(?:\.\d*)?|\.\d+) ?([a-z%]*)$/.exec(String(text).trim().toLowerCase());
  if (match === null) return Number.NaN;
  const value = Number(match[1]);
  const unit = units.get(match[2]);
  if (unit !== undefined) return (value * unit[0]) / unit[1];
  return value === 0 && match[2] === '' ? 0 : Number.NaN;
}

/** Parses `20ms`, `1.5s` or `500us` into milliseconds. Unlike tc, it rejects a nonzero number without a unit. */
export function parseTime(text: string): number {
  const time = parse(text, TIMES);
  if (Number.isFinite(time)) return time;
  throw invalidValue(`"${text}" is not a time; write it with a unit, like 20ms, 1.5s or 500us`);
}

/** Reads `1%` as 0.01. */
export function parsePercent(text: string): number {
  const share = parse(text, PERCENT);
  if (share <= 1) return share;
  throw invalidValue(`"${text}" is not a percentage from 0% to 100%; write it like 1% or 0.5%`);
}

/**
 * Parses a rate such as `100mbit` into bits per second. As in tc, `mbps` counts bytes, `mibit` uses powers of 1024, and
 * a number without a unit counts bits.
 */
export function parseRate(text: string): number {
  const rate = parse(text, RATES);
  if (rate >= 1 && Number.isFinite(rate)) return rate;
  throw invalidValue(`"${text}" is not a rate of 1bit or more; write it like 500kbit, 100mbit or 1gbit`);
}
