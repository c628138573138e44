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

/**
 * The base class of network drivers. Most drivers extend {@link IOEthernetController}, override at least `enable`,
 * `disable` and `outputPacket`, and are started with {@link startController}. No overridden method may be `async`.
 */
export abstract class IONetworkController extends IOService {
  /** @internal The reason that an interface could not be registered, for `startController` to throw. */
  [REGISTRATION_ERROR]: Error | null = null;
  /** @internal The options of `startController` that the controller itself needs. */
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

  /** The error that was passed to `fail`, or null if the controller has not failed. */
  get failure(): Error | null {
    return this.#failure;
  }

  /** Creates, once, the symbols for the property keys that change while a controller runs. `init` calls this method. */
  static initialize(): void {
    if (keySymbols.length === 0) keySymbols.push(...permanent(() => KEYS.map((key) => OSSymbol.withCString(key))));
  }

  override init(properties: OSDictionary | null = null): boolean {
    IONetworkController.initialize();
    return super.init(properties) && this.setLinkStatus(0);
  }

  /** Creates the work loop, the command gate and the output queue. An override calls `super.start` first. */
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

  /** Terminates the interfaces, and stops and empties the output queue. An override calls `super.stop` last. */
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

  /**
   * Sends one packet. The packet may be a chain and may share its memory, so treat it as read-only. Return one of:
   *
   * - `kIOOQReturnSuccess` if the driver has accepted the packet. The driver frees it, now or once it is sent.
   * - `kIOOQReturnDropped` if the driver has freed the packet without sending it.
   * - `kIOOQReturnStall` if the device is busy. The output queue keeps the packet until the driver calls `service`.
   */
  outputPacket(packet: mbuf_t): number {
    mbuf_freem_list(packet);
    return k.kIOOQReturnDropped;
  }

  /** Returns the handler that passes packets to `outputPacket` and requests to `requestHandler`. */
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

  /**
   * Performs a `kRequest…` by calling the corresponding method through `syncRequest`. A request's answer is written to
   * the `value` of an object that is passed as the last argument. Returns `kIOReturnBadArgument` for an MTU outside 68
   * to 65521, or for a medium that is not published.
   *
   * `kRequestDisable` reaches the driver even after `disableSyncRequest`, so that closing a card always frees its
   * device.
   */
  requestHandler(sender: OSObject, request: number, ...args: unknown[]): IOReturn {
    const perform = () => this[PERFORM_REQUEST](sender, request, args[0], args[1]);
    const { result, value } = this.syncRequest(sender, this, perform);
    if (result !== kIOReturnSuccess && request === k.kRequestDisable) return perform();
    return value ?? result;
  }

  /**
   * Calls `action` inside the command gate, with `target` as `this`. `value` is the action's return value. `result` is
   * `kIOReturnNotReady`, and the action is not called, before `start` or after `disableSyncRequest`.
   */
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

  /** A driver overrides this method to add IONetworkData objects to `parameters`. The interface publishes them. */
  publishParameters(_parameters: OSDictionary): void {}

  /**
   * Returns the `kIONetworkFeature…` bits of the offloads that the device performs on outgoing packets. The interface
   * performs all other offloads in software. The default is 0.
   */
  getFeatureSet(): number {
    return 0;
  }

  /** Returns the bits to publish as the `IOFamilyFeatures` property. The default is 0. */
  getFamilyFeatureSet(): number {
    return 0;
  }

  /** Returns the name of the device's vendor. The default is null. */
  getVendorString(): string | null {
    return null;
  }

  /** Returns the name of the device's model. The default is the name of the driver's class. */
  getModelString(): string | null {
    return this.getMetaClass().getClassName();
  }

  getRevisionString(): string | null {
    return null;
  }

  getInfoString(): string | null {
    return null;
  }

  /** Returns the dictionary of published media without retaining it, or null if there is none. */
  getMediumDictionary(): OSDictionary | null {
    const dictionary = this.getProperty(k.kIOMediumDictionary);
    return dictionary instanceof OSDictionary ? dictionary : null;
  }

  /** Returns a copy of the dictionary of published media, which the caller releases, or null if there is none. */
  mediumDictionary(): OSDictionary | null {
    const media = this.getMediumDictionary();
    return media && OSDictionary.withDictionary(media);
  }

  /**
   * Returns the selected medium, or else the medium that the `IODefaultMedium` property names, without retaining it.
   */
  getCurrentMedium(): IONetworkMedium | null {
    return this.#mediumNamedBy(k.kIOSelectedMedium) ?? this.#mediumNamedBy(k.kIODefaultMedium);
  }

  /** Returns the published medium that was last passed to `setLinkStatus`, without retaining it. */
  getActiveMedium(): IONetworkMedium | null {
    return this.#mediumNamedBy(k.kIOActiveMedium);
  }

  /** Returns the `kIONetworkLink…` bits that were last passed to `setLinkStatus`. */
  getLinkStatus(): number {
    return this.#linkStatus;
  }

  /** Returns the attached interfaces, without retaining them. */
  getNetworkInterfaces(): IONetworkInterface[] {
    return this[CLIENTS]().filter((client) => client instanceof IONetworkInterface);
  }

  override getWorkLoop(): IOWorkLoop | null {
    return this.#workLoop;
  }

  /** @internal Returns the first interface. Attaches one if the driver has not done so in `start`. */
  [ENSURE_INTERFACE](): IONetworkInterface | null {
    if (this.getNetworkInterfaces().length === 0) this.attachNetworkInterface(false)?.release();
    return this.getNetworkInterfaces()[0] ?? null;
  }

  /** Creates the interface for `attachNetworkInterface`, which calls the interface's `init` if this method has not. */
  protected abstract allocateNetworkInterface(): IONetworkInterface | null;

  /**
   * Starts the device; `client` is the interface. A driver that has an output queue calls `getOutputQueue().start()`
   * here. Return `kIOReturnSuccess`, or an error code to refuse. Each successful call is followed by exactly one call
   * of `disable`.
   */
  protected enable(client: IOService): IOReturn {
    return client instanceof IONetworkInterface ? kIOReturnUnsupported : kIOReturnBadArgument;
  }

  /** Stops the device, and frees what `enable` allocated. The output queue has already been stopped and emptied. */
  protected disable(client: IOService): IOReturn {
    return client instanceof IONetworkInterface ? kIOReturnUnsupported : kIOReturnBadArgument;
  }

  /** Reports that the device is permanently lost. The controller terminates, and its clients and card get `error`. */
  protected fail(error: Error): void {
    if (this.isInactive()) return;
    this.#failure ??= error;
    this.terminate();
  }

  /**
   * Creates, configures and attaches an interface, and registers it unless `doRegister` is false. Returns the
   * interface, which the caller releases, or null on failure.
   */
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

  /** Terminates an interface, which detaches its clients. */
  protected detachNetworkInterface(netif: IONetworkInterface | null): void {
    if (netif instanceof IONetworkInterface) netif.terminate();
  }

  /**
   * Connects a new interface's output to the output queue, or to the driver if there is no queue. To choose the name or
   * the initial MTU, override this method, call `super`, and then use the interface's setters.
   */
  protected configureNetworkInterface(netif: IONetworkInterface): boolean {
    if (!netif.registerOutputHandler((this.getOutputQueue() ?? this).getOutputHandler())) return false;
    netif[COLLECT_PARAMETERS]();
    return true;
  }

  /** Called inside the command gate before the first interface is created. Once it returns true, it is not repeated. */
  protected ready(_provider: IOService): boolean {
    return this.publishCapabilities();
  }

  /** Publishes the controller's description strings, features, index and packet filters as registry properties. */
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

  /**
   * Creates the output queue, such as `IOBasicOutputQueue.withTarget(this, 256)`. `start` calls this method, and the
   * controller releases the queue. The default returns null: the interface then calls `outputPacket` directly, and a
   * packet on which the driver stalls is dropped.
   */
  protected allocateOutputQueue(): IOOutputQueue | null {
    return null;
  }

  /**
   * Returns the queue from `allocateOutputQueue` without retaining it. Returns null if there is none, or before `start`
   * or after the controller has been freed.
   */
  protected getOutputQueue(): IOOutputQueue | null {
    return this.#queue;
  }

  protected getCommandGate(): IOCommandGate | null {
    return this.#gate;
  }

  /** Lets `syncRequest` accept requests again. Returns whether it accepted them before the call. */
  protected enableSyncRequest(): boolean {
    const before = this.#acceptsRequests;
    this.#acceptsRequests = true;
    return before;
  }

  /** Makes `syncRequest` refuse requests. Returns whether it accepted them before the call. */
  protected disableSyncRequest(): boolean {
    const before = this.#acceptsRequests;
    this.#acceptsRequests = false;
    return before;
  }

  /** Returns the sender of the request that `syncRequest` is running, or null outside `syncRequest`. */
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

  /**
   * Publishes a copy of `media` and sends `kIONetworkEventTypeDLIL`. Returns false if the dictionary is empty or holds
   * anything other than IONetworkMedium objects. Apple's shipped code neither checks the media nor sends an event.
   */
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

  /**
   * Marks a medium as selected, and sends `kIONetworkEventTypeDLIL` if that is a change. Returns false if the medium is
   * not published. Apple's shipped code neither checks the medium nor sends an event.
   */
  protected setCurrentMedium(medium: IONetworkMedium | null): boolean {
    const key = this.#keyOfMedium(medium);
    if (key === null) return false;
    if (this.#mediumNamedBy(k.kIOSelectedMedium) === medium) return true;
    this.setProperty(k.kIOSelectedMedium, key);
    this.broadcastEvent(k.kIONetworkEventTypeDLIL);
    return true;
  }

  /**
   * Reports the state of the link, and notifies the interfaces if it has changed. Pass `kIONetworkLinkValid` for a link
   * that is down, and `kIONetworkLinkValid | kIONetworkLinkActive` for one that is up. The link of a driver that never
   * calls this method counts as up.
   *
   * `speed` is in bits per second, and 0 means the speed of `activeMedium`. Returns false, and changes nothing, if
   * `speed` is not an unsigned 64-bit integer or `data` is not an OSData.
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

  /** Called when a client selects a published medium. A driver that switches to it calls `setCurrentMedium`. */
  protected setMedium(_medium: IONetworkMedium): IOReturn {
    return kIOReturnUnsupported;
  }

  /**
   * Called when a client requests a new MTU, from 68 to 65521 bytes. If the driver returns `kIOReturnSuccess`, the
   * interface adopts that MTU. The default refuses with `kIOReturnUnsupported`.
   */
  protected setMaxTransferUnit(_mtu: number): IOReturn {
    return kIOReturnUnsupported;
  }

  /** Returns, in `value`, the `kIOPacketFilter…` bits that the device supports. */
  protected getPacketFilters(): IONumberResult {
    return { result: kIOReturnSuccess, value: 0 };
  }

  /** Turns on exactly the given `kIOPacketFilter…` bits. Returns, in `value`, the filters that are on afterwards. */
  protected enablePacketFilters(filters: number): IONumberResult {
    return filters === 0 ? { result: kIOReturnSuccess, value: 0 } : UNSUPPORTED;
  }

  /** Returns, in `value`, the index of this port on a card that has several ports. The default is 0. */
  protected getControllerIndex(): IONumberResult {
    return { result: kIOReturnSuccess, value: 0 };
  }

  /** Runs the device's self-test. Returns, in `value`, a failure code that the driver defines. */
  protected performDiagnostics(): IONumberResult {
    return UNSUPPORTED;
  }

  /**
   * A driver that has a queue of its own overrides this method, `getOutputQueueCapacity`, `getOutputQueueSize` and
   * `flushOutputQueue`. If one of them does not succeed, the IOOutputQueue handles the request instead.
   */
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

  /** Returns the alignment that `allocatePacket` must respect. `start` calls this method once. */
  protected getPacketBufferConstraints(): IOPacketBufferConstraints {
    return { alignStart: k.kIOPacketBufferAlign1, alignLength: k.kIOPacketBufferAlign1 };
  }

  /**
   * Allocates a packet of `size` uninitialized bytes, which the caller owns. The packet is always one mbuf, never a
   * chain. Returns null if the pool is empty or if `size` does not fit in a cluster (at most 69,504 bytes).
   */
  protected allocatePacket(size: number): mbuf_t | null {
    return allocateAligned(size, this.#constraints);
  }

  /**
   * Copies the first `size` bytes of `packet`, or all of it if `size` is 0. The caller owns both packets. Returns null
   * if the pool is empty or `packet` is shorter than `size`.
   */
  protected copyPacket(packet: mbuf_t, size = 0): mbuf_t | null {
    const length = size || mbuf_pkthdr_len(packet);
    const copy = length > mbuf_pkthdr_len(packet) ? null : this.allocatePacket(length);
    if (copy !== null) fillCopy(packet, copy);
    return copy;
  }

  /**
   * Allocates a receive buffer to replace `buffer`, so that the driver can pass `buffer` to `inputPacket`. The new
   * buffer has `size` bytes, or the same size if `size` is 0. Returns null if the pool is empty.
   */
  protected replacePacket(buffer: mbuf_t, size = 0): IOPacketReplacement | null {
    const fresh = this.allocatePacket(size || mbuf_pkthdr_len(buffer));
    return fresh === null ? null : { packet: buffer, buffer: fresh, replaced: true };
  }

  /**
   * Turns the `length` bytes in a receive buffer into a packet for `inputPacket`. A frame of up to 200 bytes is copied,
   * and for a longer frame the buffer is replaced. Returns null if the pool is empty or `length` is invalid.
   */
  protected replaceOrCopyPacket(buffer: mbuf_t, length: number): IOPacketReplacement | null {
    if (length < 1 || length > mbuf_pkthdr_len(buffer)) return null;
    const replacement = length > COPY_THRESHOLD ? this.replacePacket(buffer) : null;
    if (replacement !== null) setReceivedLength(buffer, length);
    const packet = replacement === null ? this.copyPacket(buffer, length) : null;
    return packet === null ? replacement : { packet, buffer, replaced: false };
  }

  /** Frees a packet that the driver owns. It is the same as `mbuf_freem`. */
  protected freePacket(packet: mbuf_t): void {
    mbuf_freem(packet);
  }

  /** Allows any number of clients to have the controller open at once. */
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

  /**
   * @internal Forgets the active packet filters. It is called before `disable`, because a disabled device loses them.
   */
  protected [FORGET_MODES](): void {}

  /** @internal Dispatches a `kRequest…` to the driver's method for it. It normally runs inside the command gate. */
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

  /**
   * Calls the driver's `enable` or `disable`. Only the interface's InterfaceState may trigger those calls, so a request
   * from anywhere else is redirected to the interface.
   */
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

  /**
   * Changes the MTU of the interface that sent the request, or of all the interfaces if the sender is not one of them.
   */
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

  /** Returns the published medium whose key is the value of `property`, or null. */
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
