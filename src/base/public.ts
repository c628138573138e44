export { type Clock, ManualClock, systemClock, type Timer, type TimerOptions } from './clock.js';
export type { Logger } from './logger.js';
