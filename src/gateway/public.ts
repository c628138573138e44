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

// The gateway's code is loaded by the first of these calls.

/** Runs a gateway, with DHCP, router advertisements and DNS, for the guests on `netif`. */
export async function createGateway(netif: IONetworkInterface, options: GatewayOptions = {}): Promise<Gateway> {
  return (await import('./Gateway.js')).startGateway(netif, options);
}

/** Makes a network namespace behind a gateway. It needs no root where the system allows user namespaces. */
export async function createGuest(options: GuestOptions = {}): Promise<Guest> {
  return (await import('./Guest.js')).startGuest(options);
}
