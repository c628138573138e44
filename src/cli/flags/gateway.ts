/** What `run` and `gateway` have in common. */
import { isIP } from 'node:net';
import { type Command, InvalidArgumentError } from 'commander';
import type { Logger } from '../../base/logger.js';
import type { ImpairmentOptions } from '../../clients/impairment/options.js';
import type { Gateway } from '../../gateway/Gateway.js';
import { parseNetwork } from '../../gateway/networks.js';
import { parseRule } from '../../gateway/policy/Rules.js';
import type { Flow, FlowResult, GatewayOptions, PublishOptions } from '../../gateway/types.js';
import type { DnsLookup } from '../../services/dns/DnsRelay.js';
import { DNS_PORT } from '../../wire/dns.js';
import { formatEndpoint, parseEndpoint } from '../../wire/endpoint.js';
import { escapeControls, printable } from '../escapes.js';
import { stderr } from '../process/streams.js';
import { addDeviceOptions, checked, type DeviceFlags, repeatable } from './common.js';
import { addImpairmentOptions, impairmentOf } from './impairment.js';

export interface GatewayFlags extends DeviceFlags, ImpairmentOptions {
  allow?: string[];
  deny?: string[];
  publish?: PublishOptions[];
  hostLoopback?: boolean;
  dns?: string[];
  network?: string;
  flows?: boolean;
}

export function parsePublish(text: string): PublishOptions {
  const [, bracketed, plain, host, guest, protocol = 'tcp'] =
    /^(?:(?:\[(.*:.*)\]|([\d.]+)):)?(\d+):(\d+)(?:\/(tcp|udp))?$/.exec(text.trim().toLowerCase()) ?? [];
  const hostAddress = bracketed ?? plain ?? '127.0.0.1';
  const [hostPort, guestPort] = [Number(host), Number(guest)];
  if (isIP(hostAddress) === 0 || !(hostPort <= 0xffff && guestPort >= 1 && guestPort <= 0xffff)) {
    throw new InvalidArgumentError(
      'Write it as [ADDRESS:]HOSTPORT:GUESTPORT[/udp], like 2222:22 or [::1]:5353:53/udp.',
    );
  }
  return { hostAddress, hostPort, guestPort, protocol: protocol === 'udp' ? 'udp' : 'tcp' };
}

/** A parser that only checks. */
const passing = (check: (text: string) => unknown) => (text: string) => {
  check(text);
  return text;
};

export function addGatewayOptions(command: Command): Command {
  const rule = repeatable(passing(parseRule));
  command
    .option('--allow <rule>', 'allow only these: an address, network, name or *.name, with :PORT; repeatable', rule)
    .option('--deny <rule>', 'deny these, even if they are allowed; repeatable', rule)
    .option(
      '-p, --publish <ports>',
      'forward [ADDRESS:]HOSTPORT:GUESTPORT[/udp] to the guest; repeatable',
      (text, earlier: PublishOptions[] = []) => [...earlier, parsePublish(text)],
    )
    .option('--host-loopback', "let the gateway's address reach this machine's 127.0.0.1")
    .option(
      '--dns <address>',
      "the resolver to relay to, with an optional :PORT (default: this machine's)",
      repeatable(passing((text) => parseEndpoint(text, DNS_PORT))),
    )
    .option(
      '--network <cidr>',
      "the guests' network (default: 10.0.2.0/24)",
      checked(passing((text) => parseNetwork(4, text))),
    )
    .option('--flows', 'print a line on stderr for each flow and name');
  return addImpairmentOptions(addDeviceOptions(command));
}

export function gatewayOptions(flags: GatewayFlags, logger: Logger): GatewayOptions {
  const { allow, deny, publish, hostLoopback, dns, network } = flags;
  return {
    allow,
    deny,
    publish,
    hostLoopback,
    dns: { servers: dns },
    network,
    impairment: impairmentOf(flags),
    logger,
  };
}

function flowLine(flow: Flow, { verdict, sent, received, reason }: FlowResult): string {
  const { protocol, address, port, names, sourceAddress, sourcePort } = flow;
  const words = [protocol, protocol === 'icmp' ? address : formatEndpoint(address, port)];
  if (names.length > 0) words.push(`(${printable(names[0])})`);
  if (flow.direction === 'inbound') words.push(`from ${formatEndpoint(sourceAddress, sourcePort)}`);
  const bytes = verdict === 'denied' ? '' : `, ${sent} bytes sent, ${received} received`;
  return `${words.join(' ')} ${verdict}${bytes}${reason === null ? '' : ` (${reason})`}`;
}

function lookupLine({ name, type, verdict, addresses, error }: DnsLookup): string {
  const outcome = error === null ? addresses.map((address) => ` ${address}`).join('') : ` (${error})`;
  return `dns ${printable(name)} ${type} ${verdict}${outcome}`;
}

/** With `--flows`, prints each name when it is looked up and each flow when it ends. */
export function printFlows(gateway: Gateway, { flows, json }: GatewayFlags): void {
  if (!flows) return;
  const print = (record: object, line: string) =>
    stderr.offer(`${json ? escapeControls(JSON.stringify(record)) : line}\n`);
  gateway.on('lookup', (lookup) => print({ event: 'lookup', ...lookup }, lookupLine(lookup)));
  gateway.on('flowEnd', (flow, result) => print({ event: 'flow', ...flow, ...result }, flowLine(flow, result)));
}

/** For the `ready` line. */
export function gatewayDetails(gateway: Gateway, { impairment }: GatewayOptions): object {
  return { ipv4: gateway.ipv4, ipv6: gateway.ipv6, published: gateway.published(), impairment };
}
