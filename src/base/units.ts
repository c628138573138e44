/** Times, shares and rates as tc(8) writes them, in either case. */
import { invalidValue } from './errors.js';

/** Each unit as a numerator and a denominator, so that 7% is exactly 0.07. */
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

/** NaN unless `text` is a number with one of the units. Zero needs none. */
function parse(text: string, units: Units): number {
  const match = /^(\d+(?:\.\d*)?|\.\d+) ?([a-z%]*)$/.exec(String(text).trim().toLowerCase());
  if (match === null) return Number.NaN;
  const value = Number(match[1]);
  const unit = units.get(match[2]);
  if (unit !== undefined) return (value * unit[0]) / unit[1];
  return value === 0 && match[2] === '' ? 0 : Number.NaN;
}

/** Reads `20ms`, `1.5s` or `500us` as milliseconds. A bare number, which tc takes for microseconds, is refused. */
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

/** Reads `100mbit` as bits a second. As in tc, `mbps` counts bytes, `mibit` powers of 1024 and a bare number bits. */
export function parseRate(text: string): number {
  const rate = parse(text, RATES);
  if (rate >= 1 && Number.isFinite(rate)) return rate;
  throw invalidValue(`"${text}" is not a rate of 1bit or more; write it like 500kbit, 100mbit or 1gbit`);
}
