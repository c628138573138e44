/** Symbol keys for the members of the clients that only tapkit itself uses. See libkern/internals.ts. */

/** The key of the method that lists a bridge's or a gateway's current faults, as an array of `FaultSetting`. */
export const FAULTS = Symbol('faults');
