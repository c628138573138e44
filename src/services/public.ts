export {
  type DhcpLease,
  type DhcpServer,
  type DhcpServerCounters,
  type DhcpServerOptions,
  startDhcpServer,
} from './dhcp/DhcpServer.js';
export {
  type DnsLookup,
  type DnsOptions,
  type DnsRelay,
  type DnsRelayCounters,
  type DnsRelayOptions,
  startDnsRelay,
} from './dns/DnsRelay.js';
export type { LinkServiceOptions } from './link.js';
export {
  type RouterAdvertiser,
  type RouterAdvertiserCounters,
  type RouterAdvertiserOptions,
  startRouterAdvertiser,
} from './RouterAdvertiser.js';
export { SERVICE_NAMES, type ServiceName, type Services, startServices } from './services.js';
