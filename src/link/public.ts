export type { ImpairmentCounters, ImpairmentOptions } from './impairment/options.js';
