import { isUnsigned } from '../base/checks.js';
import type { Clock } from '../base/clock.js';
import { IOCommandGate } from '../iokit/IOCommandGate.js';
import {
  type IOReturn,
  kIOReturnBadArgument,
  kIOReturnNotAttached,
  kIOReturnNotReady,
  kIOReturnSuccess,
  kIOReturnUnsupported,
} from '../iokit/IOReturn.js';
import { IOService } from '../iokit/IOService.js';
import { IOWorkLoop } from '../iokit/IOWorkLoop.js';
import { CLIENTS } from '../iokit/internals.js';
import { holding } from '../iokit/objects.js';
import { OSData } from '../libkern/OSData.js';
import { OSDictionary } from '../libkern/OSDictionary.js';
import { permanent } from '../libkern/OSMetaClass.js';
import { consume, type OSObject } from '../libkern/OSObject.js';
import { OSString } from '../libkern/OSString.js';
import { OSSymbol } from '../libkern/OSSymbol.js';
import type { mbuf_t } from '../mbuf/layout.js';
import { mbuf_freem, mbuf_freem_list, mbuf_pkthdr_len } from '../mbuf/mbuf.js';
import * as k from './constants.js';
import { IO_RETURN, tolerated, warnOfResult, wrongResult } from './driver-mistakes.js';
import { IONetworkInterface } from './IONetworkInterface.js';
import { IONetworkMedium, mediaIn } from './IONetworkMedium.js';
import { answer, type IONumberResult, type IOOutputHandler } from './IOOutputHandler.js';
import type { IOOutputQueue } from './IOOutputQueue.js';
import { isValidMtu } from './ifnet.js';
import {
  CARD_OPTIONS,
  COLLECT_PARAMETERS,
  ENSURE_INTERFACE,
  FORGET_MODES,
  IS_INITIALIZED,
  PERFORM_REQUEST,
  REGISTRATION_ERROR,
  STATE,
} from './internals.js';
import { isLinkDown } from './link-status.js';
import { filterGroup } from './objects.js';
import type { IOPacketBufferConstraints, IOPacketReplacement } from './packet-buffers.js';
import { allocateAligned, areValidConstraints, COPY_THRESHOLD, fillCopy, setReceivedLength } from './packet-buffers.js';

const UNSUPPORTED: IONumberResult = Object.freeze({ result: kIOReturnUnsupported, value: 0 });
const KEYS = [k.kIOMediumDictionary, k.kIOSelectedMedium, k.kIOActiveMedium, k.kIOLinkStatus, k.kIOLinkSpeed];
const keySymbols: OSSymbol[] = [];

function isUInt64(value: bigint | number): boolean {
  return (typeof value === 'bigint' || Number.isInteger(value)) && value >= 0 && value < 2 ** 64;
}

/** The base of every network driver. A driver overrides at least `enable`, `disable` and `outputPacket`. */
export abstract class IONetworkController extends IOService {
  /** @internal Why an interface could not be registered. */
  [REGISTRATION_ERROR]: Error | null = null;
  /** @internal What `startController` was asked for. */
  [CARD_OPTIONS]: { name?: string; clock?: Clock } = {};

  readonly #openers = new Set<IOService>();
  #workLoop: IOWorkLoop | null = null;
  #gate: IOCommandGate | null = null;
  #queue: IOOutputQueue | null = null;
  #constraints: IOPacketBufferConstraints = { alignStart: 1, alignLength: 1 };
  #ready = false;
  #acceptsRequests = true;
  #sender: OSObject | null = null;
  #failure: Error | null = null;
  #linkStatus = 0;
  #linkSpeed = 0n;

  /** What was given to `fail`. */
  get failure(): Error | null {
    return this.#failure;
  }

  /** Makes the symbols of the keys that change while a controller runs, once. `init` calls it. */
  static initialize(): void {
    if (keySymbols.length === 0) keySymbols.push(...permanent(() => KEYS.map((key) => OSSymbol.withCString(key))));
  }

  override init(properties: OSDictionary | null = null): boolean {
    IONetworkController.initialize();
    return super.init(properties) && this.setLinkStatus(0);
  }

  /** Makes the work loop, the command gate and the output queue. An override calls this first. */
  override start(provider: IOService): boolean {
    if (this.#gate !== null || !super.start(provider)) return false;
    this.#workLoop ??= IOWorkLoop.workLoop(this[CARD_OPTIONS].clock);
    this.#gate = IOCommandGate.commandGate(this);
    if (this.getWorkLoop()?.addEventSource(this.#gate) !== kIOReturnSuccess) return false;
    this.#constraints = this.getPacketBufferConstraints();
    const queue = this.allocateOutputQueue() ?? null;
    if (queue !== null && typeof queue.getOutputHandler !== 'function') {
      throw wrongResult(
        this,
        'allocateOutputQueue',
        queue,
        'a queue such as IOBasicOutputQueue.withTarget(this, 256), or null',
      );
    }
    this.#queue = queue;
    return areValidConstraints(this.#constraints);
  }

  /** Terminates the interfaces and empties the output queue. An override calls this last. */
  override stop(provider: IOService): void {
    for (const netif of this.getNetworkInterfaces()) this.detachNetworkInterface(netif);
    this.#stopQueue();
    super.stop(provider);
  }

  override free(): void {
    if (this.#gate !== null) this.#gate.getWorkLoop()?.removeEventSource(this.#gate);
    for (const object of [this.#queue, this.#gate, this.#workLoop]) object?.release();
    this.#queue = this.#gate = this.#workLoop = null;
    super.free();
  }

  /** Sends one packet, and returns a `kIOOQReturn…` code. It owns the packet, unless it returns a retry status. */
  outputPacket(packet: mbuf_t): number {
    mbuf_freem_list(packet);
    return k.kIOOQReturnDropped;
  }

  /** The handler that leads to `outputPacket` and `requestHandler`. */
  getOutputHandler(): IOOutputHandler {
    return {
      target: this,
      output: (packet) => {
        const code = this.outputPacket(packet);
        if (typeof code !== 'number') warnOfResult(this, 'outputPacket', code, 'a code such as kIOOQReturnSuccess');
        return code;
      },
      request: (sender, request, ...args) => this.requestHandler(sender, request, ...args),
    };
  }

  /** Runs the method for a `kRequest…` through `syncRequest`. `kRequestDisable` is never refused. */
  requestHandler(sender: OSObject, request: number, ...args: unknown[]): IOReturn {
    const perform = () => this[PERFORM_REQUEST](sender, request, args[0], args[1]);
    const { result, value } = this.syncRequest(sender, this, perform);
    if (result !== kIOReturnSuccess && request === k.kRequestDisable) return perform();
    return value ?? result;
  }

  /** Calls `action` inside the command gate, with `target` as `this`. `value` is what it returned. */
  syncRequest<T extends OSObject, A extends unknown[], R>(
    sender: OSObject,
    target: T,
    action: (this: T, ...args: A) => R,
    ...args: A
  ): { result: IOReturn; value?: R } {
    if (!this.#acceptsRequests || this.#gate === null) return { result: kIOReturnNotReady };
    const outer = this.#sender;
    let value: R | undefined;
    this.#sender = sender;
    this.retain();
    try {
      const result = this.#gate.runAction(() => {
        value = action.apply(target, args);
        return kIOReturnSuccess;
      });
      return { result, value };
    } finally {
      this.#sender = outer;
      this.release();
    }
  }

  /** For a driver to add IONetworkData objects of its own, which its interface publishes. */
  publishParameters(_parameters: OSDictionary): void {}

  /** `kIONetworkFeature…` bits. What is not listed here is done in software. */
  getFeatureSet(): number {
    return 0;
  }

  getFamilyFeatureSet(): number {
    return 0;
  }

  getVendorString(): string | null {
    return null;
  }

  /** By default, the name of the driver's class. */
  getModelString(): string | null {
    return this.getMetaClass().getClassName();
  }

  getRevisionString(): string | null {
    return null;
  }

  getInfoString(): string | null {
    return null;
  }

  /** The published media. Not retained for the caller. */
  getMediumDictionary(): OSDictionary | null {
    const dictionary = this.getProperty(k.kIOMediumDictionary);
    return dictionary instanceof OSDictionary ? dictionary : null;
  }

  /** A copy of the published media, which the caller releases. */
  mediumDictionary(): OSDictionary | null {
    const media = this.getMediumDictionary();
    return media && OSDictionary.withDictionary(media);
  }

  /** The selected medium, or else the one that the `IODefaultMedium` property names. Not retained for the caller. */
  getCurrentMedium(): IONetworkMedium | null {
    return this.#mediumNamedBy(k.kIOSelectedMedium) ?? this.#mediumNamedBy(k.kIODefaultMedium);
  }

  /** The published medium that was last given to `setLinkStatus`. Not retained for the caller. */
  getActiveMedium(): IONetworkMedium | null {
    return this.#mediumNamedBy(k.kIOActiveMedium);
  }

  /** The `kIONetworkLink…` bits that were last given to `setLinkStatus`. */
  getLinkStatus(): number {
    return this.#linkStatus;
  }

  /** The attached interfaces. Not retained for the caller. */
  getNetworkInterfaces(): IONetworkInterface[] {
    return this[CLIENTS]().filter((client) => client instanceof IONetworkInterface);
  }

  override getWorkLoop(): IOWorkLoop | null {
    return this.#workLoop;
  }

  /** @internal Attaches an interface for a driver that has not done so in `start`. */
  [ENSURE_INTERFACE](): IONetworkInterface | null {
    if (this.getNetworkInterfaces().length === 0) this.attachNetworkInterface(false)?.release();
    return this.getNetworkInterfaces()[0] ?? null;
  }

  /** Makes a new interface for `attachNetworkInterface`, which calls its `init` if this has not. */
  protected abstract allocateNetworkInterface(): IONetworkInterface | null;

  /** Starts the device. A driver with an output queue starts that too. */
  protected enable(client: IOService): IOReturn {
    return client instanceof IONetworkInterface ? kIOReturnUnsupported : kIOReturnBadArgument;
  }

  /** Stops the device, and frees what `enable` allocated. The output queue is already stopped and empty. */
  protected disable(client: IOService): IOReturn {
    return client instanceof IONetworkInterface ? kIOReturnUnsupported : kIOReturnBadArgument;
  }

  /** For a device that is lost for good: terminates the controller, and gives the error to its clients and its card. */
  protected fail(error: Error): void {
    if (this.isInactive()) return;
    this.#failure ??= error;
    this.terminate();
  }

  /** Makes, configures, attaches and, by default, registers an interface. The caller releases it. */
  protected attachNetworkInterface(doRegister = true): IONetworkInterface | null {
    const provider = this.getProvider();
    if (provider === null || this.#gate === null) return null;
    this.#ready ||= this.#gate.runAction(() => (this.ready(provider) ? kIOReturnSuccess : kIOReturnNotReady)) === 0;
    const netif = this.#ready ? this.allocateNetworkInterface() : null;
    if (netif === null) return null;
    let done = false;
    try {
      if (!netif[IS_INITIALIZED] && !netif.init(this)) return null;
      const isConfigured = this.configureNetworkInterface(netif);
      if (isConfigured === undefined)
        throw wrongResult(this, 'configureNetworkInterface', isConfigured, 'true or false');
      if (!isConfigured) return null;
      const { name } = this[CARD_OPTIONS];
      if (name !== undefined && this.getNetworkInterfaces().length === 0) netif.setInterfaceName(name);
      if (!netif.attach(this)) return null;
      if (doRegister) netif.registerService();
      done = !doRegister || netif.isRegistered();
      return done ? netif : null;
    } finally {
      if (!done) consume(netif, () => netif.terminate());
    }
  }

  /** Terminates an interface. */
  protected detachNetworkInterface(netif: IONetworkInterface | null): void {
    if (netif instanceof IONetworkInterface) netif.terminate();
  }

  /** Routes an interface's output to the queue or the driver. An override calls this, and sets a name or an MTU. */
  protected configureNetworkInterface(netif: IONetworkInterface): boolean {
    if (!netif.registerOutputHandler((this.getOutputQueue() ?? this).getOutputHandler())) return false;
    netif[COLLECT_PARAMETERS]();
    return true;
  }

  /** Called once, inside the command gate, before the first interface is made. */
  protected ready(_provider: IOService): boolean {
    return this.publishCapabilities();
  }

  /** Writes the controller's strings, features, index and filters to its properties. */
  protected publishCapabilities(): boolean {
    const strings = {
      [k.kIOVendor]: this.getVendorString(),
      [k.kIOModel]: this.getModelString(),
      [k.kIORevision]: this.getRevisionString(),
      [k.kIOInfo]: this.getInfoString(),
    };
    for (const [key, text] of Object.entries(strings)) if (text !== null) this.setProperty(key, text);
    this.setProperty(k.kIOFeatures, this.getFeatureSet(), 32);
    this.setProperty(k.kIOFamilyFeatures, this.getFamilyFeatureSet(), 32);
    const [index, filters] = [this.getControllerIndex(), this.getPacketFilters()];
    this.setProperty(k.kIOControllerIndex, index.value, 32);
    consume(filterGroup(filters.value), (group) => this.setProperty(k.kIOPacketFilters, group));
    return index.result === kIOReturnSuccess && filters.result === kIOReturnSuccess;
  }

  /** Called by `start`. The controller releases the queue. Without one, the interface calls `outputPacket` itself. */
  protected allocateOutputQueue(): IOOutputQueue | null {
    return null;
  }

  protected getOutputQueue(): IOOutputQueue | null {
    return this.#queue;
  }

  protected getCommandGate(): IOCommandGate | null {
    return this.#gate;
  }

  /** Returns whether requests were accepted before. */
  protected enableSyncRequest(): boolean {
    const before = this.#acceptsRequests;
    this.#acceptsRequests = true;
    return before;
  }

  /** Makes `syncRequest` refuse. Returns whether requests were accepted before. */
  protected disableSyncRequest(): boolean {
    const before = this.#acceptsRequests;
    this.#acceptsRequests = false;
    return before;
  }

  /** Inside `syncRequest`, who asked. */
  protected getSyncRequestSender(): OSObject | null {
    return this.#sender;
  }

  /** Calls `inputEvent` on every interface. */
  protected broadcastEvent(type: number, data?: unknown): boolean {
    const netifs = this.getNetworkInterfaces();
    holding(netifs, () => {
      for (const netif of netifs) netif.inputEvent(type, data);
    });
    return true;
  }

  /** Publishes a copy of a dictionary that holds media and nothing else. */
  protected setMediumDictionary(media: OSDictionary | null): boolean {
    if (!(media instanceof OSDictionary)) return false;
    const valid = media.getCount() > 0 && mediaIn(media).length === media.getCount();
    const copy = valid ? OSDictionary.withDictionary(media) : null;
    if (copy === null) return false;
    consume(copy, () => this.setProperty(k.kIOMediumDictionary, copy));
    for (const property of [k.kIOSelectedMedium, k.kIOActiveMedium]) {
      if (this.#mediumNamedBy(property) === null) this.setProperty(property, '');
    }
    this.broadcastEvent(k.kIONetworkEventTypeDLIL);
    return true;
  }

  /** Marks one of the published media as selected. */
  protected setCurrentMedium(medium: IONetworkMedium | null): boolean {
    const key = this.#keyOfMedium(medium);
    if (key === null) return false;
    if (this.#mediumNamedBy(k.kIOSelectedMedium) === medium) return true;
    this.setProperty(k.kIOSelectedMedium, key);
    this.broadcastEvent(k.kIONetworkEventTypeDLIL);
    return true;
  }

  /**
   * Publishes `kIONetworkLink…` bits, and tells the interfaces of a change. A speed of 0 is the medium's. Returns
   * false, and changes nothing, for a speed that is not a UInt64 or for `data` that is not an OSData.
   */
  protected setLinkStatus(
    status: number,
    speed = 0n,
    activeMedium: IONetworkMedium | null = null,
    data: OSData | null = null,
  ): boolean {
    if (!isUInt64(speed) || (data !== null && !(data instanceof OSData))) return false;
    const [oldStatus, oldSpeed, oldMedium] = [
      this.#linkStatus,
      this.#linkSpeed,
      this.#mediumNamedBy(k.kIOActiveMedium),
    ];
    const mediumName = this.#keyOfMedium(activeMedium) ?? activeMedium?.getName()?.getCStringNoCopy() ?? '';
    this.#linkSpeed = BigInt(speed) || (activeMedium?.getSpeed() ?? 0n);
    this.#linkStatus = status >>> 0;
    this.setProperty(k.kIOLinkStatus, this.#linkStatus, 32);
    this.setProperty(k.kIOLinkSpeed, this.#linkSpeed, 64);
    this.setProperty(k.kIOActiveMedium, mediumName);
    if (data === null) this.removeProperty(k.kIOLinkData);
    else this.setProperty(k.kIOLinkData, data);

    if (this.#linkStatus !== oldStatus) {
      this.broadcastEvent(isLinkDown(status) ? k.kIONetworkEventTypeLinkDown : k.kIONetworkEventTypeLinkUp);
    } else if (this.#linkSpeed !== oldSpeed) {
      this.broadcastEvent(k.kIONetworkEventTypeLinkSpeedChange);
    } else if (this.#mediumNamedBy(k.kIOActiveMedium) !== oldMedium) {
      this.broadcastEvent(k.kIONetworkEventTypeDLIL);
    }
    return true;
  }

  /** A client asks for another of the published media. A driver that switches to it calls `setCurrentMedium`. */
  protected setMedium(_medium: IONetworkMedium): IOReturn {
    return kIOReturnUnsupported;
  }

  /** A client asks for another MTU, from 68 to 65521. On success the interface takes it on. */
  protected setMaxTransferUnit(_mtu: number): IOReturn {
    return kIOReturnUnsupported;
  }

  /** The `kIOPacketFilter…` bits that the device has. */
  protected getPacketFilters(): IONumberResult {
    return { result: kIOReturnSuccess, value: 0 };
  }

  /** Turns on exactly these filters. The value is the set that is on afterwards. */
  protected enablePacketFilters(filters: number): IONumberResult {
    return filters === 0 ? { result: kIOReturnSuccess, value: 0 } : UNSUPPORTED;
  }

  /** The port's number on a card with several. */
  protected getControllerIndex(): IONumberResult {
    return { result: kIOReturnSuccess, value: 0 };
  }

  /** Tests the device. The value is a failure code of the driver's own. */
  protected performDiagnostics(): IONumberResult {
    return UNSUPPORTED;
  }

  /** This and the next three are for a driver with a queue of its own. What it leaves goes to the output queue. */
  protected setOutputQueueCapacity(_capacity: number): IOReturn {
    return kIOReturnUnsupported;
  }

  protected getOutputQueueCapacity(): IONumberResult {
    return UNSUPPORTED;
  }

  protected getOutputQueueSize(): IONumberResult {
    return UNSUPPORTED;
  }

  protected flushOutputQueue(): IONumberResult {
    return UNSUPPORTED;
  }

  /** Read once, by `start`, for `allocatePacket`. */
  protected getPacketBufferConstraints(): IOPacketBufferConstraints {
    return { alignStart: k.kIOPacketBufferAlign1, alignLength: k.kIOPacketBufferAlign1 };
  }

  /** A packet in one mbuf, which the caller owns. Null if the pool is empty or no cluster is that large. */
  protected allocatePacket(size: number): mbuf_t | null {
    return allocateAligned(size, this.#constraints);
  }

  /** A new packet with the first `size` bytes of `packet`, or with all of them. */
  protected copyPacket(packet: mbuf_t, size = 0): mbuf_t | null {
    const length = size || mbuf_pkthdr_len(packet);
    const copy = length > mbuf_pkthdr_len(packet) ? null : this.allocatePacket(length);
    if (copy !== null) fillCopy(packet, copy);
    return copy;
  }

  /** Finds a new receive buffer of `size` bytes, or of the same size, so that `buffer` can be passed up. */
  protected replacePacket(buffer: mbuf_t, size = 0): IOPacketReplacement | null {
    const fresh = this.allocatePacket(size || mbuf_pkthdr_len(buffer));
    return fresh === null ? null : { packet: buffer, buffer: fresh, replaced: true };
  }

  /** Gets the `length` bytes in a receive buffer as a packet: a short frame by copying, a long one by replacing. */
  protected replaceOrCopyPacket(buffer: mbuf_t, length: number): IOPacketReplacement | null {
    if (length < 1 || length > mbuf_pkthdr_len(buffer)) return null;
    const replacement = length > COPY_THRESHOLD ? this.replacePacket(buffer) : null;
    if (replacement !== null) setReceivedLength(buffer, length);
    const packet = replacement === null ? this.copyPacket(buffer, length) : null;
    return packet === null ? replacement : { packet, buffer, replaced: false };
  }

  protected freePacket(packet: mbuf_t): void {
    mbuf_freem(packet);
  }

  /** Any number of clients may have the controller open. */
  protected override handleOpen(client: IOService, _options: number, _argument: unknown): boolean {
    this.#openers.add(client);
    return true;
  }

  protected override handleClose(client: IOService, _options: number): void {
    this.#openers.delete(client);
  }

  protected override handleIsOpen(client: IOService | null): boolean {
    return client ? this.#openers.has(client) : this.#openers.size > 0;
  }

  /** @internal The device is about to be disabled, which resets its filters. */
  protected [FORGET_MODES](): void {}

  /** @internal Runs inside the command gate. */
  protected [PERFORM_REQUEST](sender: OSObject, request: number, argument: unknown, reply: unknown): IOReturn {
    const amount = isUnsigned(argument) ? argument : null;
    switch (request) {
      case k.kRequestEnable:
      case k.kRequestDisable:
        return this.#setEnabled(sender, request === k.kRequestEnable);
      case k.kRequestSetMaxTransferUnit:
        return isValidMtu(argument) ? this.#changeMtu(sender, argument) : kIOReturnBadArgument;
      case k.kRequestSetMedium:
        return this.#isPublished(argument)
          ? tolerated(this, 'setMedium', this.setMedium(argument))
          : kIOReturnBadArgument;
      case k.kRequestGetPacketFilters:
        return answer(argument, this.getPacketFilters());
      case k.kRequestEnablePacketFilters:
        return amount === null ? kIOReturnBadArgument : answer(reply, this.enablePacketFilters(amount));
      case k.kRequestGetControllerIndex:
        return answer(argument, this.getControllerIndex());
      case k.kRequestPerformDiagnostics:
        return answer(argument, this.performDiagnostics());
      case k.kRequestSetOutputQueueCapacity:
        return amount === null ? kIOReturnBadArgument : this.setOutputQueueCapacity(amount);
      case k.kRequestGetOutputQueueCapacity:
        return answer(argument, this.getOutputQueueCapacity());
      case k.kRequestGetOutputQueueSize:
        return answer(argument, this.getOutputQueueSize());
      case k.kRequestFlushOutputQueue:
        return answer(argument, this.flushOutputQueue());
      case k.kRequestPublishParameters:
        if (!(argument instanceof OSDictionary)) return kIOReturnBadArgument;
        this.publishParameters(argument);
        return kIOReturnSuccess;
      default:
        return kIOReturnUnsupported;
    }
  }

  /** Only the sender's state may have the driver called. A request that has not come from there is sent there. */
  #setEnabled(sender: OSObject, enable: boolean): IOReturn {
    if (!(sender instanceof IONetworkInterface)) return kIOReturnBadArgument;
    if (!sender[STATE].claimRequest()) {
      if (sender.getController() !== this) return kIOReturnNotAttached;
      return sender.issueRequest(enable ? k.kRequestEnable : k.kRequestDisable);
    }
    if (enable) {
      const result = this.enable(sender) ?? kIOReturnSuccess;
      if (typeof result === 'number') return result;
      throw wrongResult(this, 'enable', result, IO_RETURN);
    }
    if (!this.getNetworkInterfaces().some((netif) => netif[STATE].enabled)) this.#stopQueue();
    this[FORGET_MODES]();
    return tolerated(this, 'disable', this.disable(sender));
  }

  /** A request that no interface has sent is for all of them. */
  #changeMtu(sender: OSObject, mtu: number): IOReturn {
    const all = this.getNetworkInterfaces();
    const netifs = all.some((netif) => netif === sender) ? all.filter((netif) => netif === sender) : all;
    if (netifs.length > 0 && netifs.every((netif) => netif.getMaxTransferUnit() === mtu)) return kIOReturnSuccess;
    return holding(netifs, () => {
      const status = tolerated(this, 'setMaxTransferUnit', this.setMaxTransferUnit(mtu));
      if (!status) for (const netif of netifs) netif.setMaxTransferUnit(mtu);
      return status;
    });
  }

  #isPublished(medium: unknown): medium is IONetworkMedium {
    return medium instanceof IONetworkMedium && this.#keyOfMedium(medium) !== null;
  }

  #keyOfMedium(medium: IONetworkMedium | null): string | null {
    return [...(this.getMediumDictionary()?.entries() ?? [])].find(([, value]) => value === medium)?.[0] ?? null;
  }

  /** The published medium whose key is the value of `property`. */
  #mediumNamedBy(property: string): IONetworkMedium | null {
    const name = this.getProperty(property);
    const medium = name instanceof OSString ? this.getMediumDictionary()?.getObject(name) : null;
    return medium instanceof IONetworkMedium ? medium : null;
  }

  #stopQueue(): void {
    this.#queue?.stop();
    this.#queue?.flush();
  }
}
