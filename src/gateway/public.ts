export { createGateway, type Gateway } from './Gateway.js';
export { createGuest, type Guest, type GuestOptions } from './Guest.js';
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
  PublishedPort,
  PublishOptions,
} from './types.js';
