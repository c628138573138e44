/** The vocabulary of power management. */

export type IOPMPowerFlags = number;

export const kIOPMPowerOn = 0x2;
/** What `registerInterestedDriver` returns for a service that has no power states. */
export const kIOPMNotPowerManaged = 0x800;
export const kIOPMDeviceUsable = 0x8000;

/** What `setPowerState` and the two notices return. */
export const IOPMAckImplied = 0;

/** One of a device's power states. Its number is its index, and state 0 is off. */
export interface IOPMPowerState {
  capabilityFlags: IOPMPowerFlags;
}
