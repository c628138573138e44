/** The keys of the clients' members that are not for users; see libkern/internals.ts. */

/** Lists the faults that a bridge or a gateway has now, as `FaultSetting`s. */
export const FAULTS = Symbol('faults');
