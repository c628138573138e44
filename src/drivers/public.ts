export { createPair, type PairOptions } from './pair.js';
