import { invalidValue, networkError } from '../../base/errors.js';
import type { Impairment } from '../../clients/impairment/options.js';
import { Most } from '../limits.js';
import { covers, parseRule, type Rule } from '../policy/rule.js';

export type Direction = 'out' | 'in';

/** The faults for the traffic in one direction that matches a rule. */
export interface FaultEntry {
  /** Null for all traffic. */
  readonly to: Rule | null;
  /** Null if that traffic has no faults, whatever the earlier entries say. */
  readonly impairment: Impairment | null;
  /** Whether ARP, neighbour discovery and DHCP suffer too, as they do from the faults that a gateway starts with. */
  readonly includesLink?: boolean;
}

export function parseTo(text: string, name: string): Rule {
  try {
    return parseRule(text);
  } catch (error) {
    throw invalidValue(`${name}: ${(error as Error).message}`);
  }
}

/** The entries of one direction after `added` is set, the latest first. Those that can no longer apply are left out. */
export function withEntry(entries: readonly FaultEntry[], added: FaultEntry): FaultEntry[] {
  const isHidden = ({ to }: FaultEntry) => added.to === null || (to !== null && covers(added.to, to));
  const list = [added, ...entries.filter((entry) => !isHidden(entry))];
  while (list.at(-1)?.impairment === null) list.pop();
  if (list.length <= Most.Faults) return list;
  throw networkError('ENOBUFS', `Faults can be set for at most ${Most.Faults} destinations; clear them all first`);
}
