import { invalidValue, networkError } from '../../base/errors.js';
import type { Impairment } from '../../clients/impairment/options.js';
import { Most } from '../limits.js';
import { covers, parseRule, type Rule } from '../policy/rule.js';

export type Direction = 'out' | 'in';

/** The faults for the traffic in one direction that matches a rule. */
export interface FaultEntry {
  /** The rule that selects the traffic, or null for all traffic. */
  readonly to: Rule | null;
  /** The faults, or null to exempt this traffic from the faults of earlier entries. */
  readonly impairment: Impairment | null;
  /**
   * Whether ARP, neighbour discovery and DHCP are affected too. Only the faults that a gateway starts with set this.
   */
  readonly includesLink?: boolean;
}

export function parseTo(text: string, name: string): Rule {
  try {
    return parseRule(text);
  } catch (error) {
    throw invalidValue(`${name}: ${(error as Error).message}`);
  }
}

/**
 * Returns the entries of one direction with `added` in front, so that the latest comes first. Entries that can never
 * apply again are left out. Throws `ENOBUFS` if too many remain.
 */
export function withEntry(entries: readonly FaultEntry[], added: FaultEntry): FaultEntry[] {
  const isHidden = ({ to }: FaultEntry) => added.to === null || (to !== null && covers(added.to, to));
  const list = [added, ...entries.filter((entry) => !isHidden(entry))];
  while (list.at(-1)?.impairment === null) list.pop();
  if (list.length <= Most.Faults) return list;
  throw networkError('ENOBUFS', `Faults can be set for at most ${Most.Faults} destinations; clear them all first`);
}
