/** Formats and prints the log of flows and DNS lookups that `--flows` turns on. */
import type { Gateway } from '../gateway/Gateway.js';
import type { Flow, FlowResult } from '../gateway/types.js';
import type { DnsLookup } from '../services/dns/DnsRelay.js';
import { formatEndpoint } from '../wire/endpoint.js';
import { escapeControls, printable } from './escapes.js';
import type { GatewayFlags } from './flags/gateway.js';
import { stderr } from './process/streams.js';

function byRule(verdict: string, rule: string | undefined): string {
  return rule === undefined ? '' : ` [--${verdict === 'denied' ? 'deny' : 'allow'} ${rule}]`;
}

export function describeFlow(flow: Flow, withSource: boolean): string {
  const { protocol, address, port, names, sourceAddress, sourcePort } = flow;
  const words = [protocol, protocol === 'icmp' ? address : formatEndpoint(address, port)];
  if (names.length > 0) words.push(`(${printable(names[0])})`);
  if (withSource) words.push(`from ${formatEndpoint(sourceAddress, sourcePort)}`);
  return words.join(' ');
}

function flowLine(flow: Flow, { verdict, sent, received, reason, rule }: FlowResult): string {
  const bytes = verdict === 'denied' ? '' : `, ${sent} bytes sent, ${received} received`;
  const cause = `${reason === null ? '' : ` (${reason})`}${byRule(verdict, rule)}`;
  return `${describeFlow(flow, flow.direction === 'inbound')} ${verdict}${bytes}${cause}`;
}

function lookupLine({ name, type, verdict, addresses, error, rule }: DnsLookup): string {
  const outcome = error === null ? addresses.map((address) => ` ${address}`).join('') : ` (${error})`;
  return `dns ${printable(name)} ${type} ${verdict}${outcome}${byRule(verdict, rule)}`;
}

/** With `--flows`, prints each name when it is looked up and each flow when it ends. */
export function printFlows(gateway: Gateway, { flows, json }: GatewayFlags): void {
  if (!flows) return;
  const print = (record: object, line: string) =>
    stderr.offer(`${json ? escapeControls(JSON.stringify(record)) : line}\n`);
  gateway.on('lookup', (lookup) => print({ event: 'lookup', ...lookup }, lookupLine(lookup)));
  gateway.on('flowEnd', (flow, result) => print({ event: 'flow', ...flow, ...result }, flowLine(flow, result)));
}
