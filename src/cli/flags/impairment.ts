/** The flags that inject faults such as delay and loss, for `bridge`, `run`, `gateway` and `impair`. */
import type { Command } from 'commander';
import { parsePercent, parseRate, parseTime } from '../../base/units.js';
import { checkImpairment, type ImpairmentOptions } from '../../clients/impairment/options.js';
import { checked, integer } from './common.js';

export const FAULT_FLAGS = ['delay', 'jitter', 'loss', 'duplicate', 'reorder', 'corrupt', 'rate'] as const;

export function addImpairmentOptions(command: Command): Command {
  return command
    .option('--delay <time>', 'delay each frame, like 20ms', checked(parseTime))
    .option('--jitter <time>', 'vary the delay by up to this much either way, like 5ms', checked(parseTime))
    .option('--loss <percent>', 'lose frames, like 1%', checked(parsePercent))
    .option('--duplicate <percent>', 'send this share of frames twice', checked(parsePercent))
    .option('--reorder <percent>', 'swap this share of frames with the next frame', checked(parsePercent))
    .option('--corrupt <percent>', 'flip a bit in this share of frames', checked(parsePercent))
    .option('--rate <rate>', 'limit the rate, like 100mbit', checked(parseRate))
    .option('--seed <n>', 'make the faults repeatable', integer(0, Number.MAX_SAFE_INTEGER));
}

/**
 * Returns the impairment options that the flags describe, or undefined if they set no fault. The result always has a
 * seed, even without `--seed`, so that the command can report it.
 */
export function impairmentOf(flags: ImpairmentOptions): ImpairmentOptions | undefined {
  const { delay, jitter, loss, duplicate, reorder, corrupt, rate, seed } = flags;
  const faults = { delay, jitter, loss, duplicate, reorder, corrupt, rate };
  return Object.values(faults).some(Boolean)
    ? { ...faults, seed: checkImpairment({ ...faults, seed }).seed }
    : undefined;
}

/** Formats impairment options as the flags that would set them. Every value must be a number, not text like `20ms`. */
export function flagsOf(faults: ImpairmentOptions): string {
  const spell = (name: string, value: number) => {
    if (name === 'delay' || name === 'jitter') return `${value}ms`;
    if (name === 'rate') return value % 1e6 === 0 ? `${value / 1e6}mbit` : `${value / 1e3}kbit`;
    return name === 'seed' || name === 'limit' ? `${value}` : `${Number((100 * value).toPrecision(12))}%`;
  };
  return Object.entries(faults)
    .map(([name, value]) => `--${name} ${spell(name, value)}`)
    .join(' ');
}
