import { OSDictionary, type OSDictionaryKey } from '../libkern/OSDictionary.js';
import type { OSIterator } from '../libkern/OSIterator.js';
import { permanent } from '../libkern/OSMetaClass.js';
import { assertLive, consume, type OSObject } from '../libkern/OSObject.js';
import type { OSString } from '../libkern/OSString.js';
import { kIOMessageServiceIsRequestingClose } from './IOMessage.js';
import type { IONotifier } from './IONotifier.js';
import { IOPMAckImplied, type IOPMPowerFlags, type IOPMPowerState } from './IOPM.js';
import { IORegistryEntry } from './IORegistryEntry.js';
import { gIOServicePlane } from './IORegistryPlane.js';
import {
  type IOReturn,
  kIOReturnBadArgument,
  kIOReturnNotFound,
  kIOReturnSuccess,
  kIOReturnUnsupported,
} from './IOReturn.js';
import {
  gIOTerminatedNotification,
  type IONotificationType,
  type IOServiceMatchingNotificationHandler,
  IOServiceNotifier,
} from './IOServiceNotifier.js';
import type { IOUserClient } from './IOUserClient.js';
import { IOWorkLoop } from './IOWorkLoop.js';
import { BECOME_INACTIVE, CHILDREN, CLIENTS, DELIVER, PARENTS, PROVIDERS } from './internals.js';
import { kIONameMatchKey, kIOPropertyMatchKey, kIOProviderClassKey } from './keys.js';
import { addCriterion } from './matching.js';
import { holding, snapshotIterator } from './objects.js';
import { PowerManager } from './PowerManager.js';
import { findPublished, publish, unpublish, visitPublished } from './publishing.js';
import { stringFromReturn } from './return-names.js';
import { Termination } from './Termination.js';

/** A set of option flags, combined with `|`. */
export type IOOptionBits = number;

/** An option of `open`: ask the client that has the service open to close it first. */
export const kIOServiceSeize = 0x1;
/**
 * This option and `kIOServiceSynchronous` have no effect, because `terminate` and `registerService` are always
 * synchronous and no client can refuse them.
 */
export const kIOServiceRequired = 0x1;
export const kIOServiceSynchronous = 0x2;

/** The result of a `probe` that accepts the provider. */
export interface IOProbeResult {
  /** The driver to start, which is usually the one that was probed. */
  service: IOService;
  /** The driver's rank in its match category. Higher scores are started first. */
  score: number;
}

/** The result of `newUserClient`. `handler` is null unless `result` is `kIOReturnSuccess`; the caller releases it. */
export interface IOUserClientResult<C extends IOUserClient = IOUserClient> {
  result: IOReturn;
  handler: C | null;
}

let serviceRoot: IOService | null = null;
let sharedWorkLoop: IOWorkLoop | null = null;

/**
 * The base class of drivers and of the devices that they attach to (nubs, in IOKit's terms). A service attaches to
 * providers, can be opened by clients, and leaves the registry when it is terminated.
 */
export class IOService extends IORegistryEntry {
  readonly #power: PowerManager = new PowerManager(this);
  #inactive = false;
  #openedBy: IOService | null = null;

  /**
   * Returns the top of the service plane, whose path is `IOService:/`. It is the provider of drivers that have no other
   * provider. Do not release it.
   */
  static getServiceRoot(): IOService {
    serviceRoot ??= permanent(() => {
      const root = new IOService();
      root.setName('IOResources');
      root.init();
      root.attachToParent(IORegistryEntry.getRegistryRoot(), gIOServicePlane);
      return root;
    });
    return serviceRoot;
  }

  // Matching

  /**
   * Returns a matching dictionary for a class and its subclasses. Like `nameMatching` and `propertyMatching`, it adds
   * the criterion to `table`, or creates a new dictionary that the caller releases.
   */
  static serviceMatching(className: string | OSString, table: OSDictionary | null = null): OSDictionary {
    return addCriterion(table, kIOProviderClassKey, className);
  }

  static nameMatching(name: string | OSString, table: OSDictionary | null = null): OSDictionary {
    return addCriterion(table, kIONameMatchKey, name);
  }

  static propertyMatching(key: OSDictionaryKey, value: OSObject, table: OSDictionary | null = null): OSDictionary {
    return consume(OSDictionary.withCapacity(1), (properties) => {
      properties.setObject(key, value);
      return addCriterion(table, kIOPropertyMatchKey, properties);
    });
  }

  /**
   * Returns an iterator over the registered services that match. The caller releases the iterator, and keeps its
   * reference to `matching`.
   */
  static getMatchingServices(matching: OSDictionary): OSIterator<IOService> {
    return snapshotIterator(findPublished(matching));
  }

  /** Returns the first registered service that matches, or null. The caller releases the service. */
  static copyMatchingService(matching: OSDictionary): IOService | null {
    const service = findPublished(matching).at(0);
    service?.retain();
    return service ?? null;
  }

  /**
   * Calls `handler` whenever an event of this type occurs on a matching service. Unless the type is
   * `gIOTerminatedNotification`, the handler is also called immediately for matching services that are already
   * registered. `matching` is retained until the notifier's `remove` is called.
   */
  static addMatchingNotification<T = undefined, R = undefined>(
    type: IONotificationType,
    matching: OSDictionary,
    handler: IOServiceMatchingNotificationHandler<T, R>,
    target?: T,
    refCon?: R,
    priority = 0,
  ): IONotifier {
    const notifier = new IOServiceNotifier(type, matching, priority, (service, self) =>
      handler(target as T, refCon as R, service, self),
    );
    try {
      if (type !== gIOTerminatedNotification) visitPublished(matching, (service) => notifier[DELIVER](service));
    } catch (error) {
      notifier.remove();
      throw error;
    }
    return notifier;
  }

  /** Publishes an attached service. Notifications are sent and matching drivers are started before the call returns. */
  registerService(_options: IOOptionBits = 0): void {
    publish(this);
  }

  /** Whether the service matches `table`. A subclass overrides this method to support matching keys of its own. */
  matchPropertyTable(_table: OSDictionary): boolean {
    return true;
  }

  /**
   * Called on a candidate driver while it is attached to the provider, before `start`. Return null to decline the
   * provider. The candidate with the highest score is started first.
   */
  probe(_provider: IOService, score: number): IOProbeResult | null {
    return { service: this, score };
  }

  // Providers and clients

  /**
   * Attaches this service to a provider. The two retain each other until `detach` or termination. Returns false if
   * either service is inactive.
   */
  attach(provider: IOService): boolean {
    if (!(provider instanceof IOService) || provider.#inactive || this.#inactive) return false;
    return this.attachToParent(provider, gIOServicePlane);
  }

  detach(provider: IOService): void {
    this.detachFromParent(provider, gIOServicePlane);
  }

  /**
   * Starts the driver on a provider. If `start` returns false, `stop` is not called, so `start` must clean up itself.
   */
  start(_provider: IOService): boolean {
    return true;
  }

  /** Undoes `start`. Termination calls this method once for each provider, after the service's clients have stopped. */
  stop(_provider: IOService): void {}

  /** Returns the first provider, without retaining it. */
  getProvider(): IOService | null {
    const parent = this.getParentEntry(gIOServicePlane);
    return parent instanceof IOService ? parent : null;
  }

  /** Returns the first client, without retaining it. */
  getClient(): IOService | null {
    return this[CLIENTS]().at(0) ?? null;
  }

  /** Returns an iterator over a snapshot of the providers. The caller releases the iterator. */
  getProviderIterator(): OSIterator<IOService> {
    return snapshotIterator(this[PROVIDERS]());
  }

  /** Returns an iterator over a snapshot of the clients. The caller releases the iterator. */
  getClientIterator(): OSIterator<IOService> {
    return snapshotIterator(this[CLIENTS]());
  }

  /** @internal Returns a snapshot of the providers, without retaining them. */
  [PROVIDERS](): IOService[] {
    return this[PARENTS](gIOServicePlane).filter((entry) => entry instanceof IOService);
  }

  /** @internal Returns a snapshot of the clients, without retaining them. */
  [CLIENTS](): IOService[] {
    return this[CHILDREN](gIOServicePlane).filter((entry) => entry instanceof IOService);
  }

  /** Returns the provider's work loop, without retaining it. The service root has a work loop on the system clock. */
  getWorkLoop(): IOWorkLoop | null {
    if (this !== serviceRoot) return this.getProvider()?.getWorkLoop() ?? null;
    sharedWorkLoop ??= permanent(() => IOWorkLoop.workLoop());
    return sharedWorkLoop;
  }

  // Opening

  /**
   * Opens the service for a client, which is not retained. Returns false if the service is inactive or `handleOpen`
   * refuses.
   */
  open(forClient: IOService, options: IOOptionBits = 0, argument: unknown = null): boolean {
    return !this.#inactive && forClient instanceof IOService && this.handleOpen(forClient, options, argument);
  }

  /** Closes the service for a client. Does nothing unless that client has the service open. */
  close(forClient: IOService, options: IOOptionBits = 0): void {
    if (forClient && this.handleIsOpen(forClient)) this.handleClose(forClient, options);
  }

  /** Whether `forClient` has the service open. Without an argument, whether any client has it open. */
  isOpen(forClient: IOService | null = null): boolean {
    return this.handleIsOpen(forClient);
  }

  /**
   * Allows one client at a time to open the service. To allow several, a subclass overrides `handleOpen`, `handleClose`
   * and `handleIsOpen`.
   */
  protected handleOpen(forClient: IOService, options: IOOptionBits, _argument: unknown): boolean {
    if (options & kIOServiceSeize) this.#openedBy?.message(kIOMessageServiceIsRequestingClose, this, options);
    if (this.#openedBy !== null || this.#inactive) return false;
    this.#openedBy = forClient;
    return true;
  }

  protected handleClose(forClient: IOService, _options: IOOptionBits): void {
    if (this.#openedBy === forClient) this.#openedBy = null;
  }

  protected handleIsOpen(forClient: IOService | null): boolean {
    return forClient === null ? this.#openedBy !== null : this.#openedBy === forClient;
  }

  /** Creates an IOUserClient. A service that takes requests from outside the process overrides this method. */
  newUserClient(_owningTask: unknown, _securityID: unknown, _type: number): IOUserClientResult {
    return { result: kIOReturnUnsupported, handler: null };
  }

  // Messages

  /** Receives a message from a provider. The default returns `kIOReturnUnsupported`. */
  message(_type: number, _provider: IOService, _argument: unknown = null): IOReturn {
    return kIOReturnUnsupported;
  }

  messageClient(type: number, client: IOService, argument: unknown = null): IOReturn {
    return client instanceof IOService ? client.message(type, this, argument) : kIOReturnBadArgument;
  }

  /**
   * Sends a message to every client. Returns the last failure other than `kIOReturnUnsupported`, or `kIOReturnSuccess`
   * if there was none.
   */
  messageClients(type: number, argument: unknown = null): IOReturn {
    const clients = this[CLIENTS]();
    let result: IOReturn = kIOReturnSuccess;
    holding([this, ...clients], () => {
      for (const client of clients) {
        if (!this.isChild(client, gIOServicePlane)) continue;
        const reply = this.messageClient(type, client, argument);
        if (reply !== kIOReturnSuccess && reply !== kIOReturnUnsupported) result = reply;
      }
    });
    return result;
  }

  /** Returns the name of a result code, such as `kIOReturnBusy`. A subclass overrides this to name its own codes. */
  stringFromReturn(code: IOReturn): string {
    return stringFromReturn(code);
  }

  // Termination

  /**
   * Terminates this service, and every client that is left without an active provider. A client that has another active
   * provider is only stopped on and detached from this one. No client can refuse or defer. The steps are:
   *
   * 1. All the affected services become inactive.
   * 2. `willTerminate` is called from the top down, and then `didTerminate` from the bottom up.
   * 3. Each service is stopped, closed and detached, clients first.
   *
   * The steps finish before the call returns, with one exception: if a client terminates its provider during its own
   * teardown, the provider's teardown follows the client's. The creator must still release its own reference. Returns
   * false if the service is already inactive or is the service root.
   */
  terminate(options: IOOptionBits = 0): boolean {
    if (this.#inactive || this === serviceRoot) return false;
    assertLive(this, 'terminate');
    new Termination(this, options).start();
    return true;
  }

  /** Whether termination of the service has begun. */
  isInactive(): boolean {
    return this.#inactive;
  }

  /**
   * Called before the service is detached from a terminating provider, so that it can cancel outstanding work.
   * Providers are called before their clients.
   */
  willTerminate(_provider: IOService, _options: IOOptionBits): boolean {
    return true;
  }

  /** Called after every `willTerminate` and before any `stop`. Clients are called before their providers. */
  didTerminate(_provider: IOService, _options: IOOptionBits): boolean {
    return true;
  }

  /** @internal Marks the service inactive, which is the first step of termination. It calls no subclass code. */
  [BECOME_INACTIVE](): void {
    this.#inactive = true;
    unpublish(this);
  }

  override free(): void {
    super.free();
    unpublish(this);
    this.#power.stop();
  }

  // Power management

  /** Turns on power management for this service. Call it before `registerPowerDriver`. */
  PMinit(): void {
    this.#power.initialized = true;
  }

  /** Discards the power states and releases the interested drivers. Termination calls this method. */
  PMstop(): void {
    this.#power.stop();
  }

  /**
   * Declares two or more power states, and the driver whose `setPowerState` switches between them. The driver is not
   * retained. The service starts in state 0.
   */
  registerPowerDriver(controllingDriver: IOService, powerStates: readonly IOPMPowerState[]): IOReturn {
    return this.#power.setDriver(controllingDriver, powerStates);
  }

  /**
   * Changes the power state synchronously, by calling `powerStateWillChangeTo`, `setPowerState` and
   * `powerStateDidChangeTo`. An `ordinal` above the highest state selects the highest state.
   */
  changePowerStateTo(ordinal: number): IOReturn {
    return this.#power.changeTo(ordinal);
  }

  /** Changes to the highest power state. */
  makeUsable(): IOReturn {
    return this.changePowerStateTo(Number.MAX_SAFE_INTEGER);
  }

  getPowerState(): number {
    return this.#power.state;
  }

  currentCapability(): IOPMPowerFlags {
    return this.#power.capability;
  }

  /** The controlling driver overrides this method to switch its device. The switch must be complete on return. */
  setPowerState(_ordinal: number, _whatDevice: IOService): IOReturn {
    return IOPMAckImplied;
  }

  /**
   * Retains `driver`, and calls its `powerStateWillChangeTo` and `powerStateDidChangeTo` on every later change. Returns
   * the capability flags of the current state.
   */
  registerInterestedDriver(driver: IOService): IOPMPowerFlags {
    assertLive(this, 'use');
    this.#power.addInterest(driver);
    return this.#power.capability;
  }

  deRegisterInterestedDriver(driver: IOService): IOReturn {
    return this.#power.removeInterest(driver) ? kIOReturnSuccess : kIOReturnNotFound;
  }

  powerStateWillChangeTo(_capabilities: IOPMPowerFlags, _stateNumber: number, _whatDevice: IOService): IOReturn {
    return IOPMAckImplied;
  }

  powerStateDidChangeTo(_capabilities: IOPMPowerFlags, _stateNumber: number, _whatDevice: IOService): IOReturn {
    return IOPMAckImplied;
  }
}
