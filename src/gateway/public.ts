import type { IONetworkInterface } from '../network/public.js';
import type { Gateway, GatewayEvents } from './Gateway.js';
import type { Guest, GuestOptions } from './Guest.js';
import type { GatewayOptions } from './types.js';

export type {
  Flow,
  FlowCounters,
  FlowDecision,
  FlowPolicy,
  FlowResult,
  FlowVerdict,
  GatewayCounters,
  GatewayNetwork,
  GatewayOptions,
  ImpairmentScope,
  PublishedPort,
  PublishOptions,
  Undelivered,
} from './types.js';
export type { Gateway, GatewayEvents, Guest, GuestOptions };

// These functions import the gateway's code on first use, so that other programs do not pay for loading it.

/**
 * Starts a gateway for the guests on `netif`, with DHCP, router advertisements and DNS. A link without Ethernet has no
 * DHCP. The caller still owns the interface, and closes its card after the gateway.
 *
 * The gateway needs no root, and works without the addon. The promise rejects if an option is invalid, or with the
 * errors of {@link Gateway.publish} if a port in `publish` cannot be opened.
 */
export async function createGateway(netif: IONetworkInterface, options: GatewayOptions = {}): Promise<Gateway> {
  return (await import('./Gateway.js')).startGateway(netif, options);
}

/**
 * Creates a network namespace behind a gateway, in which {@link Guest.spawn} runs commands. It needs Linux and the
 * addon, but no root if the system allows user namespaces. Close the guest to release its device and its sockets.
 */
export async function createGuest(options: GuestOptions = {}): Promise<Guest> {
  return (await import('./Guest.js')).startGuest(options);
}
