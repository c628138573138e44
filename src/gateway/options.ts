/** Validates the options of a gateway and of a published port. */
import { wholeNumber } from '../base/checks.js';
import { invalidValue } from '../base/errors.js';
import { anything, between, type Check, callable, checkOptionValues, flag, listOf, oneOf } from '../base/options.js';
import { DNS_CHECKS } from '../services/dns/DnsRelay.js';
import { IpAddress } from '../wire/IpAddress.js';
import { parseName } from '../wire/names.js';
import { Most } from './limits.js';
import { parseNetwork } from './networks.js';
import { parseRule } from './policy/rule.js';
import type { GatewayOptions, PublishOptions } from './types.js';

const LONGEST_TIME = 2 ** 31 - 1;

const PUBLISH_CHECKS: Record<keyof PublishOptions, Check> = {
  hostPort: anything,
  guestPort: anything,
  protocol: oneOf('tcp', 'udp'),
  hostAddress: IpAddress.parse,
  guestAddress: IpAddress.parse,
};

export function checkPublishOptions(options: PublishOptions): void {
  checkOptionValues('A published port', options, PUBLISH_CHECKS);
  wholeNumber('hostPort', options.hostPort, 0, 0xffff);
  wholeNumber('guestPort', options.guestPort, 1, 0xffff);
}

export const GATEWAY_CHECKS: Record<keyof GatewayOptions, Check> = {
  allow: listOf(parseRule, Most.Rules),
  deny: listOf(parseRule, Most.Rules),
  policy: callable,
  policyTimeout: between(1, LONGEST_TIME),
  hostLoopback: flag,
  publish: listOf(checkPublishOptions, Most.PublishedPorts),
  dns: (options) => checkOptionValues('dns', options, { ...DNS_CHECKS, search: listOf(parseName, 256) }),
  network: (text) => parseNetwork(4, text),
  network6: (text) => text === false || parseNetwork(6, text),
  maxFlows: between(1, Most.Flows),
  udpTimeout: between(1, LONGEST_TIME),
  impairment: (options) => {
    if (typeof options !== 'object' || options === null)
      throw invalidValue("impairment must be like { delay: '20ms' }");
  },
  clock: anything,
  logger: anything,
};
