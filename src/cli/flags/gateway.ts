/** The flags that `tapkit run` and `tapkit gateway` share, and their conversion to a gateway's options. */
import { isIP } from 'node:net';
import { type Command, InvalidArgumentError } from 'commander';
import type { Logger } from '../../base/logger.js';
import type { ImpairmentOptions } from '../../clients/impairment/options.js';
import type { Gateway } from '../../gateway/Gateway.js';
import { parseNetwork } from '../../gateway/networks.js';
import { parseRule } from '../../gateway/policy/rule.js';
import type { GatewayOptions, PublishOptions } from '../../gateway/types.js';
import { DNS_PORT } from '../../wire/dns.js';
import { parseEndpoint } from '../../wire/endpoint.js';
import { readAllowFile } from '../rules/allow-file.js';
import { checkRecordFile } from '../rules/RuleRecorder.js';
import { addDeviceOptions, checked, type DeviceFlags, repeatable } from './common.js';
import { addImpairmentOptions, impairmentOf } from './impairment.js';

export interface GatewayFlags extends DeviceFlags, ImpairmentOptions {
  allow?: string[];
  /** The rules that were read from all the `--allow-file` files. */
  allowFile?: string[];
  recordRules?: string;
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

/** Returns a parser that validates its text with `check`, and returns the text unchanged. */
const passing = (check: (text: string) => unknown) => (text: string) => {
  check(text);
  return text;
};

export function addGatewayOptions(command: Command): Command {
  const rule = repeatable(passing(parseRule));
  command
    .option(
      '--allow <rule>',
      'allow only matching traffic: an address, network, name or *.name, with :PORT and /tcp or /udp; repeatable',
      rule,
    )
    .option(
      '--allow-file <file>',
      'read --allow rules from a file, one a line; repeatable',
      (path, earlier: string[] = []) => [...earlier, ...checked(readAllowFile)(path)],
    )
    .option('--deny <rule>', 'deny matching traffic, even if it is allowed; repeatable', rule)
    .option(
      '--record-rules <file>',
      'on exit, write a rule file that allows the hosts that were reached',
      checked(checkRecordFile),
    )
    .option(
      '-p, --publish <ports>',
      'forward [ADDRESS:]HOSTPORT:GUESTPORT[/udp] to the guest; repeatable',
      (text, earlier: PublishOptions[] = []) => [...earlier, parsePublish(text)],
    )
    .option(
      '--host-loopback',
      "let the gateway's address, by default 10.0.2.2, reach every port of this machine's 127.0.0.1",
    )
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
    .option('--flows', 'print a line on stderr for each flow and DNS lookup');
  return addImpairmentOptions(addDeviceOptions(command));
}

export function gatewayOptions(flags: GatewayFlags, logger: Logger): GatewayOptions {
  const { allow, allowFile, deny, publish, hostLoopback, dns, network } = flags;
  return {
    allow: allowFile === undefined ? allow : [...new Set([...(allow ?? []), ...allowFile])],
    deny,
    publish,
    hostLoopback,
    dns: { servers: dns },
    network,
    impairment: impairmentOf(flags),
    logger,
  };
}

/** Returns the fields that a gateway adds to the `ready` JSON record. */
export function gatewayDetails(gateway: Gateway, { impairment }: GatewayOptions): object {
  return { ipv4: gateway.ipv4, ipv6: gateway.ipv6, published: gateway.published(), impairment };
}
