export { createPair, type PairOptions } from './pair/pair.js';
export type { DeviceCard } from './tap/DeviceCard.js';
export { openTap, openTun } from './tap/open.js';
export type { DeviceOptions, TapOptions } from './tap/options.js';
export { TapController } from './tap/TapController.js';
export { TunController } from './tap/TunController.js';
