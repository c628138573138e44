export { type Bridge, type BridgeCounters, type BridgeOptions, createBridge } from './Bridge.js';
export type { ImpairmentCounters, ImpairmentOptions } from './impairment/options.js';
