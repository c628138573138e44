export type { DeviceCard } from './DeviceCard.js';
export { openTap, openTun } from './open.js';
export type { DeviceOptions, TapOptions } from './options.js';
export { createPair, type PairOptions } from './pair.js';
export { TapController } from './TapController.js';
export { TunController } from './TunController.js';
