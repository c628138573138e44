import { type IOPMPowerFlags, type IOPMPowerState, kIOPMNotPowerManaged } from './IOPM.js';
import { type IOReturn, kIOReturnBadArgument, kIOReturnNotReady, kIOReturnSuccess } from './IOReturn.js';
import type { IOService } from './IOService.js';
import { holding } from './objects.js';

/** Holds the power state of one service, and retains the drivers that are notified of its changes. */
export class PowerManager {
  initialized = false;
  state = 0;
  private desired = 0;
  private changing = false;
  private driver: IOService | null = null;
  private capabilities: IOPMPowerFlags[] = [];
  private readonly interested = new Set<IOService>();

  constructor(private readonly device: IOService) {}

  get capability(): IOPMPowerFlags {
    return this.capabilities[this.state] ?? kIOPMNotPowerManaged;
  }

  setDriver(driver: IOService, states: readonly IOPMPowerState[]): IOReturn {
    if (!this.initialized) return kIOReturnNotReady;
    if (!driver || !Array.isArray(states) || states.length < 2) return kIOReturnBadArgument;
    if (!states.every((state) => Number.isInteger(state?.capabilityFlags))) return kIOReturnBadArgument;
    this.driver = driver;
    this.capabilities = states.map((state) => state.capabilityFlags);
    this.state = Math.min(this.state, states.length - 1);
    return kIOReturnSuccess;
  }

  addInterest(driver: IOService): void {
    if (this.interested.has(driver)) return;
    driver.retain();
    this.interested.add(driver);
  }

  removeInterest(driver: IOService): boolean {
    if (!this.interested.delete(driver)) return false;
    driver.release();
    return true;
  }

  /** Changes to a power state. A request made during a change is carried out when that change has finished. */
  changeTo(state: number): IOReturn {
    if (this.driver === null) return kIOReturnNotReady;
    if (!Number.isInteger(state) || state < 0) return kIOReturnBadArgument;
    this.desired = Math.min(state, this.capabilities.length - 1);
    if (this.changing) return kIOReturnSuccess;
    this.changing = true;
    try {
      holding([this.device], () => {
        while (this.state !== this.desired) this.change(this.desired);
      });
    } finally {
      this.changing = false;
    }
    return kIOReturnSuccess;
  }

  stop(): void {
    this.initialized = false;
    this.driver = null;
    this.capabilities = [];
    this.state = this.desired = 0;
    for (const driver of this.interested) this.removeInterest(driver);
  }

  private change(state: number): void {
    const flags = this.capabilities[state];
    this.tell((driver) => driver.powerStateWillChangeTo(flags, state, this.device));
    this.driver?.setPowerState(state, this.device);
    if (this.driver === null) return;
    this.state = state;
    this.tell((driver) => driver.powerStateDidChangeTo(flags, state, this.device));
  }

  private tell(notice: (driver: IOService) => void): void {
    for (const driver of [...this.interested]) {
      if (driver.isInactive()) this.removeInterest(driver);
      if (this.interested.has(driver)) holding([driver], () => notice(driver));
    }
  }
}
