/** The types and constants of power management. */

export type IOPMPowerFlags = number;

export const kIOPMPowerOn = 0x2;
/** What `registerInterestedDriver` returns for a service that has no power states. */
export const kIOPMNotPowerManaged = 0x800;
export const kIOPMDeviceUsable = 0x8000;

/** The normal result of `setPowerState`, `powerStateWillChangeTo` and `powerStateDidChangeTo`. */
export const IOPMAckImplied = 0;

/** One power state of a device. A state's number is its index in the list of states, and state 0 is off. */
export interface IOPMPowerState {
  capabilityFlags: IOPMPowerFlags;
}
