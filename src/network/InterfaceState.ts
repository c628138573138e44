import { type IOReturn, kIOReturnError, kIOReturnSuccess } from '../iokit/IOReturn.js';

/**
 * The one owner of an interface's state. Registration, requests, flags, power changes, link events and closing each
 * change one fact here, and the controller is then enabled or disabled to match:
 *
 *     disabled ── in use, up and awake ──▶ enabled
 *     disabled ◀── down, asleep, unregistered or closed ── enabled
 *
 * So `enable` and `disable` strictly alternate. Traffic stops before `disable`, and starts after `enable`. A driver or
 * a client may change a fact from inside either call; the controller follows once that call has returned.
 */
export class InterfaceState {
  readonly #switchController: (on: boolean) => IOReturn;
  readonly #changed: () => void;
  #registered = false;
  /** Registered, or asked for by a request. Until then `IFF_UP` is only a flag, which a driver may set as it starts. */
  #inUse = false;
  #up = false;
  #asleep = false;
  #carrier = true;
  #closed = false;
  #enabled = false;
  #switching = false;
  #refusal: IOReturn = kIOReturnSuccess;
  /** True from sending a request until the controller takes it. */
  #requestUnderWay = false;

  /** `changed` is called after each step, also when nothing is different. */
  constructor(switchController: (on: boolean) => IOReturn, changed: () => void) {
    this.#switchController = switchController;
    this.#changed = changed;
  }

  get registered(): boolean {
    return this.#registered;
  }

  /** What the interface's users want: `IFF_UP`. Sleep does not change it. */
  get up(): boolean {
    return this.#up;
  }

  /** Whether the controller's last call was an `enable` that succeeded. */
  get enabled(): boolean {
    return this.#enabled;
  }

  /** Enabled, and not about to be disabled: `IFF_RUNNING`. */
  get running(): boolean {
    return this.#enabled && this.#wanted;
  }

  /** Whether the controller is asleep, or failed to wake: `kIONetworkInterfaceDisabledState`. */
  get unusable(): boolean {
    return this.#asleep || this.#refusal !== kIOReturnSuccess;
  }

  /** What the last `enable` failed with. It is tried again on waking, or on being set up. */
  get refusal(): IOReturn {
    return this.#refusal;
  }

  get carrier(): boolean {
    return this.#carrier;
  }

  get closed(): boolean {
    return this.#closed;
  }

  /** Why no frame passes either way, as the name of a drop counter; or null if frames pass. */
  get stopped(): 'closed' | 'notRegistered' | 'disabled' | null {
    if (this.#closed) return 'closed';
    if (!this.#registered) return 'notRegistered';
    return this.running ? null : 'disabled';
  }

  get #wanted(): boolean {
    return this.#inUse && this.#up && !this.unusable && !this.#closed;
  }

  /** Registering sets the interface up, and unregistering sets it down. */
  setRegistered(registered: boolean): void {
    if (registered === this.#registered) return;
    this.#registered = this.#inUse = this.#up = registered;
    this.#refusal = kIOReturnSuccess;
    this.#settle();
  }

  /** Returns the controller's result, if it was called. An interface that it refuses to bring up stays down. */
  setUp(up: boolean): IOReturn {
    const wasUp = this.#up;
    this.#up = up;
    this.#refusal = kIOReturnSuccess;
    try {
      return this.#settle();
    } finally {
      if (up && !wasUp && this.#refusal !== kIOReturnSuccess) this.setUp(false);
    }
  }

  /** `kRequestEnable` or `kRequestDisable`. Unlike the flags, these reach the controller before registration too. */
  request(enable: boolean): IOReturn {
    this.#inUse = true;
    return this.setUp(enable);
  }

  setAsleep(asleep: boolean): void {
    this.#asleep = asleep;
    this.#refusal = kIOReturnSuccess;
    this.#settle();
  }

  setCarrier(carrier: boolean): void {
    this.#carrier = carrier;
    this.#settle();
  }

  /** There is no way back. */
  close(): void {
    this.#closed = true;
    this.#settle();
  }

  /** For a controller that is asked to enable or disable: whether this made the request. It answers true only once. */
  claimRequest(): boolean {
    const underWay = this.#requestUnderWay;
    this.#requestUnderWay = false;
    return underWay;
  }

  #settle(): IOReturn {
    let status: IOReturn = kIOReturnSuccess;
    this.#changed();
    while (!this.#switching && this.#wanted !== this.#enabled) status = this.#switch(this.#wanted);
    return status;
  }

  /** An `enable` that throws has failed. A `disable` counts as done, whatever its outcome. */
  #switch(on: boolean): IOReturn {
    let status: IOReturn = kIOReturnError;
    this.#enabled = false;
    this.#switching = this.#requestUnderWay = true;
    try {
      status = this.#switchController(on);
      return status;
    } finally {
      this.#switching = this.#requestUnderWay = false;
      this.#enabled = on && status === kIOReturnSuccess;
      if (on) this.#refusal = status;
      this.#changed();
    }
  }
}
