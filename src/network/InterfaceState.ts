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
  /**
   * Whether the interface is registered or has received a `kRequestEnable` or `kRequestDisable`. Until then `IFF_UP`
   * does not enable the controller, so a driver may set the flag while it starts.
   */
  #inUse = false;
  #up = false;
  #asleep = false;
  #carrier = true;
  #closed = false;
  #enabled = false;
  #switching = false;
  #refusal: IOReturn = kIOReturnSuccess;
  /** True from the moment that this object sends a request until the controller calls `claimRequest`. */
  #requestUnderWay = false;

  /**
   * `switchController` enables or disables the controller. `changed` is called after every step, even one that changed
   * nothing.
   */
  constructor(switchController: (on: boolean) => IOReturn, changed: () => void) {
    this.#switchController = switchController;
    this.#changed = changed;
  }

  get registered(): boolean {
    return this.#registered;
  }

  /** Whether the interface is administratively up (`IFF_UP`). Sleep does not change this. */
  get up(): boolean {
    return this.#up;
  }

  /** Whether the last call to the controller was an `enable` that succeeded. */
  get enabled(): boolean {
    return this.#enabled;
  }

  /** Whether the controller is enabled and is not about to be disabled (`IFF_RUNNING`). */
  get running(): boolean {
    return this.#enabled && this.#wanted;
  }

  /** Whether the controller is asleep, or its last `enable` failed (`kIONetworkInterfaceDisabledState`). */
  get unusable(): boolean {
    return this.#asleep || this.#refusal !== kIOReturnSuccess;
  }

  /** The error from the last `enable`, or `kIOReturnSuccess`. Waking or setting the interface up retries `enable`. */
  get refusal(): IOReturn {
    return this.#refusal;
  }

  get carrier(): boolean {
    return this.#carrier;
  }

  get closed(): boolean {
    return this.#closed;
  }

  /** The name of the drop counter that explains why no frames pass in either direction, or null if frames pass. */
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

  /**
   * Sets the interface up or down, and returns the controller's result if it was called. If the controller refuses to
   * be enabled, an interface that was down stays down.
   */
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

  /**
   * Handles `kRequestEnable` or `kRequestDisable`. Unlike `setUp`, it can enable the controller before registration.
   */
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

  /** Closes the interface permanently, which disables the controller. */
  close(): void {
    this.#closed = true;
    this.#settle();
  }

  /**
   * Whether the enable or disable request that the controller is handling came from this object. It returns true only
   * once for each request.
   */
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

  /**
   * Enables or disables the controller. An `enable` that throws counts as failed. A `disable` always counts as done.
   */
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
