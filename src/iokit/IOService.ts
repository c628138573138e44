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

export type IOOptionBits = number;

/** An option of `open`: first ask the client that has the service open to close it. */
export const kIOServiceSeize = 0x1;
/** Options of `terminate` and `registerService`. Both are always synchronous, and no client can refuse. */
export const kIOServiceRequired = 0x1;
export const kIOServiceSynchronous = 0x2;

export interface IOProbeResult {
  service: IOService;
  score: number;
}

/** The caller of `newUserClient` releases `handler`, which is null unless `result` is kIOReturnSuccess. */
export interface IOUserClientResult<C extends IOUserClient = IOUserClient> {
  result: IOReturn;
  handler: C | null;
}

let serviceRoot: IOService | null = null;
let sharedWorkLoop: IOWorkLoop | null = null;

/** A driver or a nub: an entry that attaches to providers, is opened by clients, and is terminated. */
export class IOService extends IORegistryEntry {
  readonly #power: PowerManager = new PowerManager(this);
  #inactive = false;
  #openedBy: IOService | null = null;

  /** The top of the service plane, and the provider of drivers that have no other. Do not release it. */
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
   * Matches a class and its subclasses. Like its siblings, it adds to `table` or makes one that the caller releases.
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

  /** The registered services that match. The caller releases the iterator, and still owns the dictionary. */
  static getMatchingServices(matching: OSDictionary): OSIterator<IOService> {
    return snapshotIterator(findPublished(matching));
  }

  /** The first registered service that matches, which the caller releases. */
  static copyMatchingService(matching: OSDictionary): IOService | null {
    const service = findPublished(matching).at(0);
    service?.retain();
    return service ?? null;
  }

  /**
   * Calls the handler for each matching service from now on, and at once for those that are already registered,
   * unless the type is termination. The dictionary is retained until the notifier's `remove`.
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

  /** Publishes an attached service: sends the notifications and starts drivers on it, all before returning. */
  registerService(_options: IOOptionBits = 0): void {
    publish(this);
  }

  /** A family overrides this to give meaning to its own keys in a matching dictionary. */
  matchPropertyTable(_table: OSDictionary): boolean {
    return true;
  }

  /** Called while attached, before `start`. Null declines the provider; the highest score is started first. */
  probe(_provider: IOService, score: number): IOProbeResult | null {
    return { service: this, score };
  }

  // Providers and clients

  /** The two retain each other until `detach` or termination. False if either is inactive. */
  attach(provider: IOService): boolean {
    if (!(provider instanceof IOService) || provider.#inactive || this.#inactive) return false;
    return this.attachToParent(provider, gIOServicePlane);
  }

  detach(provider: IOService): void {
    this.detachFromParent(provider, gIOServicePlane);
  }

  /** After a failure `stop` is not called, so the driver undoes its own work. */
  start(_provider: IOService): boolean {
    return true;
  }

  /** Undoes `start`. Termination calls it once for each provider, after the clients have stopped. */
  stop(_provider: IOService): void {}

  /** The first provider, which is only lent. */
  getProvider(): IOService | null {
    const parent = this.getParentEntry(gIOServicePlane);
    return parent instanceof IOService ? parent : null;
  }

  /** The first client, which is only lent. */
  getClient(): IOService | null {
    return this[CLIENTS]().at(0) ?? null;
  }

  /** The caller releases the iterator. */
  getProviderIterator(): OSIterator<IOService> {
    return snapshotIterator(this[PROVIDERS]());
  }

  /** The caller releases the iterator. */
  getClientIterator(): OSIterator<IOService> {
    return snapshotIterator(this[CLIENTS]());
  }

  /** @internal A snapshot that retains nothing. */
  [PROVIDERS](): IOService[] {
    return this[PARENTS](gIOServicePlane).filter((entry) => entry instanceof IOService);
  }

  /** @internal A snapshot that retains nothing. */
  [CLIENTS](): IOService[] {
    return this[CHILDREN](gIOServicePlane).filter((entry) => entry instanceof IOService);
  }

  /** The provider's work loop, which is only lent. The service root has one on the system clock. */
  getWorkLoop(): IOWorkLoop | null {
    if (this !== serviceRoot) return this.getProvider()?.getWorkLoop() ?? null;
    sharedWorkLoop ??= permanent(() => IOWorkLoop.workLoop());
    return sharedWorkLoop;
  }

  // Opening

  /** False if the service is inactive, or if `handleOpen` refuses. The client is not retained. */
  open(forClient: IOService, options: IOOptionBits = 0, argument: unknown = null): boolean {
    return !this.#inactive && forClient instanceof IOService && this.handleOpen(forClient, options, argument);
  }

  /** Does nothing unless the client has the service open. */
  close(forClient: IOService, options: IOOptionBits = 0): void {
    if (forClient && this.handleIsOpen(forClient)) this.handleClose(forClient, options);
  }

  /** Whether this client, or without one any client, has the service open. */
  isOpen(forClient: IOService | null = null): boolean {
    return this.handleIsOpen(forClient);
  }

  /** Admits one client at a time. A subclass that admits more overrides all three `handle…` methods. */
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

  /** A service that takes requests from outside the process overrides this. */
  newUserClient(_owningTask: unknown, _securityID: unknown, _type: number): IOUserClientResult {
    return { result: kIOReturnUnsupported, handler: null };
  }

  // Messages

  /** Receives a provider's messages. */
  message(_type: number, _provider: IOService, _argument: unknown = null): IOReturn {
    return kIOReturnUnsupported;
  }

  messageClient(type: number, client: IOService, argument: unknown = null): IOReturn {
    return client instanceof IOService ? client.message(type, this, argument) : kIOReturnBadArgument;
  }

  /** Tells every client. Returns the last failure other than kIOReturnUnsupported, if there was one. */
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

  /** The name of a code's constant. A family overrides this to name its own codes. */
  stringFromReturn(code: IOReturn): string {
    return stringFromReturn(code);
  }

  // Termination

  /**
   * Makes this service and the clients that depend on it inactive, and then stops, closes and detaches them, clients
   * first. The creator's reference stays with the creator. False if already inactive, and for the service root.
   */
  terminate(options: IOOptionBits = 0): boolean {
    if (this.#inactive || this === serviceRoot) return false;
    assertLive(this, 'terminate');
    new Termination(this, options).start();
    return true;
  }

  /** True from the first moment of termination. */
  isInactive(): boolean {
    return this.#inactive;
  }

  /** The link to the provider is about to go: cancel what is outstanding. Providers hear this before their clients. */
  willTerminate(_provider: IOService, _options: IOOptionBits): boolean {
    return true;
  }

  /** Follows every `willTerminate`, and precedes every `stop`. Clients hear this before their providers. */
  didTerminate(_provider: IOService, _options: IOOptionBits): boolean {
    return true;
  }

  /** @internal The first step of termination. It calls no code of a subclass. */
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

  /** Comes before `registerPowerDriver`. */
  PMinit(): void {
    this.#power.initialized = true;
  }

  /** Forgets the power states and releases the interested drivers. Termination does this too. */
  PMstop(): void {
    this.#power.stop();
  }

  /** Declares two or more states, and the driver, not retained, whose `setPowerState` switches them. It starts in 0. */
  registerPowerDriver(controllingDriver: IOService, powerStates: readonly IOPMPowerState[]): IOReturn {
    return this.#power.setDriver(controllingDriver, powerStates);
  }

  /**
   * Calls `powerStateWillChangeTo`, `setPowerState` and `powerStateDidChangeTo`. Too high a number means the highest.
   */
  changePowerStateTo(ordinal: number): IOReturn {
    return this.#power.changeTo(ordinal);
  }

  /** Changes to the highest state. */
  makeUsable(): IOReturn {
    return this.changePowerStateTo(Number.MAX_SAFE_INTEGER);
  }

  getPowerState(): number {
    return this.#power.state;
  }

  currentCapability(): IOPMPowerFlags {
    return this.#power.capability;
  }

  /** The controlling driver switches its device here, before it returns. */
  setPowerState(_ordinal: number, _whatDevice: IOService): IOReturn {
    return IOPMAckImplied;
  }

  /** Retains the driver and sends it the two notices from now on. Returns the current capability. */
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
