import type { Stack } from '../sockets/public.js';
import type { PortTable } from './datagrams/PortTable.js';
import type { FlowTable } from './FlowTable.js';
import type { HostNetwork } from './host/HostNetwork.js';
import type { Network } from './networks.js';
import type { Judge } from './policy/Judge.js';
import type { Rules } from './policy/Rules.js';

/** The objects that the TCP, UDP and ping relays of one gateway share. */
export interface RelayParts {
  readonly stack: Stack;
  readonly host: HostNetwork;
  readonly table: FlowTable;
  readonly ports: PortTable;
  readonly rules: Rules;
  readonly judge: Judge;
  readonly networks: readonly Network[];
  /** The guests' link, which is `active` while it can carry frames. */
  readonly link: { readonly active: boolean };
}

/**
 * Frees file descriptors after the host machine has run out, by evicting idle datagram sockets or else abandoned
 * connection attempts. Returns whether it evicted anything.
 */
export function freeDescriptors({ ports, table }: Pick<RelayParts, 'ports' | 'table'>): boolean {
  return ports.shrink() || table.evictAbandoned();
}
