import type { Stack } from '../sockets/public.js';
import type { PortTable } from './datagrams/PortTable.js';
import type { FlowTable } from './FlowTable.js';
import type { HostNetwork } from './host/HostNetwork.js';
import type { Network } from './networks.js';
import type { Judge } from './policy/Judge.js';
import type { Rules } from './policy/Rules.js';

/** What the relays of one gateway share. */
export interface RelayParts {
  readonly stack: Stack;
  readonly host: HostNetwork;
  readonly table: FlowTable;
  readonly ports: PortTable;
  readonly rules: Rules;
  readonly judge: Judge;
  readonly networks: readonly Network[];
  /** The guests' link. */
  readonly link: { readonly active: boolean };
}

/** Closes sockets that can be spared, since the machine has no file descriptors left. Returns whether it found any. */
export function freeDescriptors({ ports, table }: Pick<RelayParts, 'ports' | 'table'>): boolean {
  return ports.shrink() || table.evictAbandoned();
}
