export { createPair, type PairOptions } from './pair/pair.js';
export { createStreamCard, type StreamCard, type StreamCardOptions } from './stream/StreamCard.js';
export type { DeviceCard } from './tap/DeviceCard.js';
export { openTap, openTun } from './tap/open.js';
export type { DeviceOptions, TapOptions } from './tap/options.js';
export { TapController } from './tap/TapController.js';
export { TunController } from './tap/TunController.js';
export type { UdpCardOptions } from './udp/options.js';
export { openUdp, type UdpCard } from './udp/UdpCard.js';
