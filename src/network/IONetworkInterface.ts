import { constants } from 'node:os';
import { guarded } from '../base/callbacks.js';
import { checkType, isUnsigned } from '../base/checks.js';
import { codedError } from '../base/errors.js';
import type { DataLink, DataLinkClient, InterfaceCounters, PacketTap } from '../datalink/DataLink.js';
import { DataLinkLayer } from '../datalink/DataLinkLayer.js';
import { Input } from '../datalink/InputPath.js';
import { Taps } from '../datalink/Taps.js';
import { IOPMAckImplied, kIOPMDeviceUsable, kIOPMNotPowerManaged } from '../iokit/IOPM.js';
import type { IORegistryEntry } from '../iokit/IORegistryEntry.js';
import type { IORegistryPlane } from '../iokit/IORegistryPlane.js';
import { gIOServicePlane } from '../iokit/IORegistryPlane.js';
import {
  type IOReturn,
  kIOReturnBadArgument,
  kIOReturnError,
  kIOReturnNotAttached,
  kIOReturnStillOpen,
  kIOReturnSuccess,
} from '../iokit/IOReturn.js';
import { IOService, type IOUserClientResult } from '../iokit/IOService.js';
import { CLIENTS } from '../iokit/internals.js';
import { kIOBSDNameKey } from '../iokit/keys.js';
import { holding } from '../iokit/objects.js';
import { kOSBooleanTrue } from '../libkern/OSBoolean.js';
import { OSDictionary } from '../libkern/OSDictionary.js';
import type { OSObject } from '../libkern/OSObject.js';
import type { OSString } from '../libkern/OSString.js';
import type { mbuf_t } from '../mbuf/layout.js';
import type { IOFilterTapMode } from './constants.js';
import * as k from './constants.js';
import { InterfaceState } from './InterfaceState.js';
import { IONetworkClient } from './IONetworkClient.js';
import type { IONetworkController } from './IONetworkController.js';
import { IONetworkData } from './IONetworkData.js';
import { IONetworkStack } from './IONetworkStack.js';
import { IONetworkUserClient } from './IONetworkUserClient.js';
import { type IOOutputAction, type IOOutputHandler, isOutputHandler } from './IOOutputHandler.js';
import { IOOutputQueue } from './IOOutputQueue.js';
import { defaultIfnet, IFNET_FIELDS, type Ifnet, type IfnetField, type IfnetParams } from './ifnet.js';
import {
  ATTACH,
  COLLECT_PARAMETERS,
  DATA_LINK,
  FILTERS_CHANGED,
  IS_INITIALIZED,
  OPEN_ON,
  PERFORM_REQUEST,
  REGISTER,
  STATE,
  UNREGISTER,
} from './internals.js';
import { type InterfaceRequest, performIoctl } from './ioctls.js';
import { isLinkDown, offloadsOf } from './link-status.js';
import { NetworkStatsData } from './NetworkStatsData.js';
import { setOwned } from './objects.js';
import { setReceivedLength } from './packet-buffers.js';

const EVENTS = new Set([
  k.kIONetworkEventTypeDLIL,
  k.kIONetworkEventTypeLinkUp,
  k.kIONetworkEventTypeLinkDown,
  k.kIONetworkEventTypeLinkSpeedChange,
  k.kIONetworkEventWakeOnLANSupportChanged,
]);

/** The flags and the state bits that only show what InterfaceState holds. */
const STATE_FLAGS = k.IFF_UP | k.IFF_RUNNING;
const STATE_BITS = k.kIONetworkInterfaceRegisteredState | k.kIONetworkInterfaceDisabledState;

/** Stands in for `instanceof`, which would make this module and the controller's import each other. */
function isController(object: unknown): object is IONetworkController {
  return object instanceof IOService && PERFORM_REQUEST in object;
}

/** The way by which requests reach a controller. */
interface RequestRoute {
  readonly controller: IONetworkController | null;
  readonly handler: IOOutputHandler | null;
}

function sendRequest(
  { controller, handler }: RequestRoute,
  sender: OSObject,
  request: number,
  args: unknown[],
): IOReturn {
  if (handler?.request) return handler.request.call(handler.target, sender, request, ...args);
  return controller?.requestHandler(sender, request, ...args) ?? kIOReturnNotAttached;
}

/** Joins a controller to the data link layer and its clients. Every frame in either direction passes through it. */
export abstract class IONetworkInterface extends IOService {
  readonly #dataLink = new DataLinkLayer(() => this[FILTERS_CHANGED]());
  readonly #input = this.#dataLink.input;
  readonly #taps = new Taps(this.#dataLink, {
    in: (packet) => this.feedPacketInputTap(packet),
    out: (packet) => this.feedPacketOutputTap(packet),
  });
  readonly #state = new InterfaceState(
    (on) => this.#switchController(on),
    () => this.#publish(),
  );
  readonly #ifnet = defaultIfnet();
  readonly #data = OSDictionary.withCapacity(4);
  readonly #openers = new Set<IOService>();
  #controller: IONetworkController | null = null;
  #handler: IOOutputHandler | null = null;
  /** From `enable` to `disable`, with the controller retained: termination inside `enable` must not lose the way. */
  #enabledRoute: RequestRoute | null = null;
  #address: Uint8Array = new Uint8Array(0);
  /** The state bits other than `STATE_BITS`. */
  #otherBits = 0;
  #initialized = false;
  #attaching = false;
  #lockDepth = 0;

  /** @internal */
  get [DATA_LINK](): DataLinkLayer {
    return this.#dataLink;
  }

  /** @internal */
  get [STATE](): InterfaceState {
    return this.#state;
  }

  /** @internal */
  get [IS_INITIALIZED](): boolean {
    return this.#initialized;
  }

  /** `ip` is a link without a media header. */
  get linkType(): 'ethernet' | 'ip' {
    return 'ip';
  }

  /** Takes the controller, which it retains until it is terminated; or properties, with the controller to follow. */
  override init(source?: IONetworkController | OSDictionary | null): boolean {
    const properties = source instanceof OSDictionary ? source : null;
    if (source !== undefined && properties === null && !isController(source)) return false;
    if (this.#initialized || !super.init(properties)) return false;
    this.setInterfaceState(0);
    if (!this.initIfnet(this.#ifnet)) return false;
    this.setProperty(k.kIOInterfaceNamePrefix, this.getNamePrefix());
    this.setProperty(k.kIONetworkData, this.#data);
    this.publishParameters(this.#data);
    if (isController(source)) this.#setController(source);
    this.#initialized = true;
    return true;
  }

  override free(): void {
    this.#state.close();
    this.clearInputQueue();
    this.#setController(null);
    this.#data.release();
    super.free();
  }

  /** Refuses any parent but the interface's controller. */
  override attachToParent(parent: IORegistryEntry, plane: IORegistryPlane): boolean {
    if (!isController(parent) || (this.#controller ?? parent) !== parent || this.#state.closed) return false;
    if (!super.attachToParent(parent, plane)) return false;
    if (this.#controller === null) this.#setController(parent);
    return true;
  }

  /** Names the interface, attaches it to the data link layer and enables the controller. */
  override registerService(options = 0): void {
    holding([this], () => IONetworkStack[REGISTER](this) && super.registerService(options));
  }

  /** Ends all traffic and all opens, disables the controller and lets go of it. */
  override willTerminate(provider: IOService, options: number): boolean {
    try {
      this.#state.close();
    } finally {
      this.#leaveController();
    }
    return super.willTerminate(provider, options);
  }

  /** Not retained for the caller. */
  getController(): IONetworkController | null {
    return this.#controller;
  }

  /** Whether this is unit 0 of a controller whose `IOBuiltin` property is true. */
  isPrimaryInterface(): boolean {
    return this.getUnitNumber() === 0 && this.getController()?.getProperty(k.kIOBuiltin) === kOSBooleanTrue;
  }

  /** The BSD name of an interface that has no name of its own is this and its unit number. */
  abstract getNamePrefix(): string;

  /** The BSD name. It is final once the interface is registered. */
  get name(): string {
    return this.#ifnet.name ?? `${this.getNamePrefix()}${this.#ifnet.unit}`;
  }

  /** Null before the interface attaches to the data link layer, and after it has detached. */
  getIfnet(): Readonly<Ifnet> | null {
    return this.#attaching || this.isRegistered() ? this.#ifnet : null;
  }

  isRegistered(): boolean {
    return this.#state.registered;
  }

  /** `kIONetworkInterface…State` bits. `kStateRegistered` is one of them: test it with `&`. */
  getInterfaceState(): number {
    return this.#stateBits();
  }

  /** The name that was set, or else the prefix. */
  getInterfaceName(): string {
    return this.#ifnet.name ?? this.getNamePrefix();
  }

  getUnitNumber(): number {
    return this.#ifnet.unit;
  }

  getInterfaceType(): number {
    return this.#ifnet.type;
  }

  getMaxTransferUnit(): number {
    return this.#ifnet.mtu;
  }

  getFlags(): number {
    return this.#ifnet.flags;
  }

  getExtraFlags(): number {
    return this.#ifnet.extraFlags;
  }

  getMediaAddressLength(): number {
    return this.#ifnet.addressLength;
  }

  getMediaHeaderLength(): number {
    return this.#ifnet.headerLength;
  }

  // A setter returns false for a number that does not fit its field.

  /** Sets the whole BSD name: no unit number is added, and other interfaces may have the same. */
  setInterfaceName(name: string): boolean {
    return !this.isRegistered() && this.setInterfaceNameInt(name);
  }

  /** At registration an interface gets the lowest free unit from this one up. */
  setUnitNumber(unit: number): boolean {
    return !this.isRegistered() && this.setUnitNumberInt(unit);
  }

  setInterfaceType(type: number): boolean {
    return !this.isRegistered() && this.setInterfaceTypeInt(type);
  }

  setExtraFlags(flags: number, clear = 0): boolean {
    return !this.isRegistered() && this.setExtraFlagsInt(flags, clear);
  }

  /** For a driver to state the MTU that its device has. Clients hear of a change; the controller is not asked. */
  setMaxTransferUnit(mtu: number): boolean {
    return this.setMaxTransferUnitInt(mtu);
  }

  /**
   * A bit that is in both `flags` and `clear` is set. Clearing `IFF_UP` or `IFF_RUNNING` takes the interface down,
   * which disables the controller, and setting either brings it up. `IFF_RUNNING` shows whether the controller runs.
   */
  setFlags(flags: number, clear = 0): boolean {
    return this.setFlagsInt(flags, clear);
  }

  setMediaAddressLength(length: number): boolean {
    return this.setMediaAddressLengthInt(length);
  }

  setMediaHeaderLength(length: number): boolean {
    return this.setMediaHeaderLengthInt(length);
  }

  /**
   * Takes a received packet, and returns the number delivered. A `length` other than 0 becomes its length. With
   * `kInputOptionQueuePacket` it waits for `flushInputQueue`; else it is delivered now, behind any that wait.
   * A `length` that the packet cannot hold throws, and the packet stays the caller's.
   */
  inputPacket(packet: mbuf_t, length = 0, options: number | boolean = 0, _param?: unknown): number {
    if (length !== 0) setReceivedLength(packet, length);
    this.#input.enqueue(packet);
    return +options & Input.Queue && !this.#state.closed ? 0 : this.#input.flush();
  }

  /** Delivers the queued packets as one batch, and returns their number. */
  flushInputQueue(): number {
    return this.#input.flush();
  }

  /** Frees the queued packets, and returns their number. */
  clearInputQueue(): number {
    return this.#input.clear(this.#state.closed ? 'closed' : 'inputCleared');
  }

  /**
   * Tells the data link layer of a change in the controller, and calls `message(type, this, data)` on each service that
   * is attached to the interface or has it open. Returns false for an unknown type, or if there is nobody to tell.
   */
  inputEvent(type: number, data?: unknown): boolean {
    const services = [...new Set([...this[CLIENTS](), ...this.#openers])].filter((one) => one.getRetainCount() > 0);
    if (!EVENTS.has(type) || this.#state.closed || (!this.#state.registered && services.length === 0)) return false;
    holding([this, ...services], () => {
      if (type === k.kIONetworkEventTypeDLIL && this.#state.registered) {
        this.#address = Uint8Array.from(this.#readParams()?.address ?? this.#address);
      }
      const linkEvent = type === k.kIONetworkEventTypeLinkUp || type === k.kIONetworkEventTypeLinkDown;
      if (linkEvent) this.#state.setCarrier(type === k.kIONetworkEventTypeLinkUp);
      else this.#publish();
      for (const service of services) {
        const stillClient = this.#openers.has(service) || this.isChild(service, gIOServicePlane);
        if (stillClient && !this.#state.closed) guarded(() => this.messageClient(type, service, data));
      }
    });
    return true;
  }

  /** Counts frames that were lost. A driver that calls it before returning `kIOOQReturnDropped` names that drop. */
  countDrop(reason: string, count = 1): void {
    this.#dataLink.traffic.drop(reason, count);
  }

  /** Input counts all that the driver passed in, and output all that it accepted. */
  counters(): InterfaceCounters {
    return this.#dataLink.traffic.counters();
  }

  /** Sets where outgoing packets go. Fails while the interface is open. */
  registerOutputHandler(handler: IOOutputHandler | null): boolean;
  registerOutputHandler(target: OSObject | null, action: IOOutputAction | null): boolean;
  registerOutputHandler(first: IOOutputHandler | OSObject | null, action?: IOOutputAction | null): boolean {
    const given = (action === undefined ? first : { target: first, output: action }) as IOOutputHandler | null;
    if (this.#openers.size > 0 || !isOutputHandler(given)) return false;
    this.#route({ target: given.target, output: given.output, request: given.request });
    return true;
  }

  /**
   * Sends a `kRequest…` to the controller, by way of its output queue. `kRequestEnable` and `kRequestDisable` set the
   * interface up and down, and reach the controller only if that changes its state.
   */
  issueRequest(request: number, ...args: unknown[]): IOReturn;
  issueRequest(sender: OSObject, request: number, ...args: unknown[]): IOReturn;
  issueRequest(first: OSObject | number, ...rest: unknown[]): IOReturn {
    if (typeof first === 'number') return this.issueRequest(this, first, ...rest);
    const [request, ...args] = rest as [number, ...unknown[]];
    if (first !== this || (request !== k.kRequestEnable && request !== k.kRequestDisable)) {
      return sendRequest({ controller: this.#controller, handler: this.#handler }, first, request, args);
    }
    if (this.#controller === null) return kIOReturnNotAttached;
    const status = holding([this], () => this.#state.request(request === k.kRequestEnable));
    return request === k.kRequestEnable && this.#state.closed ? kIOReturnNotAttached : status;
  }

  /** Performs a `SIOC…` command, and returns 0 or an errno. */
  ioctl(command: number, request: InterfaceRequest): number {
    const controller = this.#controller;
    if (controller === null) return constants.errno.ENODEV;
    return holding([this], () => this.performCommand(controller, command, this.getIfnet(), request));
  }

  /** Retains `data`, in place of any with the same key. */
  addNetworkData(data: IONetworkData | null): boolean {
    return data instanceof IONetworkData && this.#data.setObject(data.getKey(), data);
  }

  removeNetworkData(key: string | OSString): boolean {
    if (this.getNetworkData(key) === null) return false;
    this.#data.removeObject(key);
    return true;
  }

  /** Not retained for the caller. */
  getNetworkData(key: string | OSString): IONetworkData | null {
    const data = this.#data.getObject(key);
    return data instanceof IONetworkData ? data : null;
  }

  /** The older name of `getNetworkData`. */
  getParameter(key: string | OSString): IONetworkData | null {
    return this.getNetworkData(key);
  }

  /** Called by `init` to collect IONetworkData objects. An override calls this too. */
  publishParameters(parameters: OSDictionary): void {
    setOwned(parameters, k.kIONetworkStatsKey, NetworkStatsData.withTraffic(this.#dataLink.traffic));
  }

  getInputFilterTapMode(): IOFilterTapMode {
    return this.#taps.fedByDriver.in ? k.kIOFilterTapModeExternal : k.kIOFilterTapModeInternal;
  }

  getOutputFilterTapMode(): IOFilterTapMode {
    return this.#taps.fedByDriver.out ? k.kIOFilterTapModeExternal : k.kIOFilterTapModeInternal;
  }

  /** In `kIOFilterTapModeExternal`, taps see only what the driver gives to `feedInputFilterTap`. */
  setInputFilterTapMode(mode: IOFilterTapMode): boolean {
    return this.#setTapMode('in', mode);
  }

  /** In `kIOFilterTapModeExternal`, taps see only what the driver gives to `feedOutputFilterTap`. */
  setOutputFilterTapMode(mode: IOFilterTapMode): boolean {
    return this.#setTapMode('out', mode);
  }

  /** Shows a packet to the taps. It stays the caller's. */
  feedInputFilterTap(packet: mbuf_t): void {
    this.feedPacketInputTap(packet);
  }

  /** Shows a packet to the taps. It stays the caller's. */
  feedOutputFilterTap(packet: mbuf_t): void {
    this.feedPacketOutputTap(packet);
  }

  /** Marks the interface in the registry as a debugger's. */
  debuggerRegistered(): void {
    this.setProperty('IODebuggerRegistered', true);
  }

  override powerStateWillChangeTo(flags: number, stateNumber: number, policyMaker: IOService): IOReturn {
    const controller = this.#controller;
    if (controller) this.controllerWillChangePowerState(controller, flags, stateNumber, policyMaker);
    return IOPMAckImplied;
  }

  override powerStateDidChangeTo(flags: number, stateNumber: number, policyMaker: IOService): IOReturn {
    const controller = this.#controller;
    if (controller) this.controllerDidChangePowerState(controller, flags, stateNumber, policyMaker);
    return IOPMAckImplied;
  }

  /** Called by IONetworkStack, once the interface has its unit number. Sets it up, which enables the controller. */
  attachToDataLinkLayer(_options = 0, _parameter?: unknown): IOReturn {
    const controller = this.#controller;
    if (controller === null) return kIOReturnNotAttached;
    if (this.#state.registered) return kIOReturnStillOpen;
    const params = this.#readParams();
    if (params === null) return kIOReturnError;
    if (!this.#adoptParams(params)) return kIOReturnBadArgument;
    this.#state.setCarrier(!isLinkDown(controller.getLinkStatus()));
    this.#publishName();
    this.setInterfaceState(k.kIONetworkInterfaceRegisteredState);
    return this.#state.closed ? kIOReturnNotAttached : this.#state.refusal;
  }

  /**
   * Called by IONetworkStack. Disables the controller, and then, even if that throws, detaches all clients and taps.
   */
  detachFromDataLinkLayer(_options = 0, _parameter?: unknown): void {
    const failure = this.#controller?.failure ?? null;
    this.removeProperty(kIOBSDNameKey);
    try {
      this.setInterfaceState(0, k.kIONetworkInterfaceRegisteredState);
    } finally {
      this.clearInputQueue();
      this.#dataLink.detachAll(failure);
      this.#taps.detachAll();
    }
  }

  /** @internal Calls `attachToDataLinkLayer`, during which `getIfnet` gives the ifnet that is being attached. */
  [ATTACH](): IOReturn {
    this.#attaching = true;
    try {
      return this.attachToDataLinkLayer(0, null);
    } finally {
      this.#attaching = false;
    }
  }

  /** Makes an IONetworkUserClient for the type `kIONUCType`. The caller calls `clientClose`, and releases it. */
  override newUserClient(task: unknown, securityID: unknown, type: number): IOUserClientResult<IONetworkUserClient> {
    if (type !== k.kIONUCType) return { result: kIOReturnBadArgument, handler: null };
    return IONetworkUserClient[OPEN_ON](this, task, securityID, type);
  }

  /** Adds a client, which is given what the interface receives, and shows in the registry under `name`. */
  attachClient(client: DataLinkClient, name = 'PacketClient'): DataLink {
    checkType('client.input', client?.input, 'function');
    checkType('name', name, 'string');
    this.#requireRegistered();
    return IONetworkClient.attach(this, client, name);
  }

  /** Shows a tap all that the interface receives and sends. Returns the function that removes it. */
  addTap(tap: PacketTap): () => void {
    checkType('tap.packet', tap?.packet, 'function');
    this.#requireRegistered();
    return this.#taps.add(tap);
  }

  /** @internal Asks the controller and its queue for their IONetworkData objects. */
  [COLLECT_PARAMETERS](): void {
    this.issueRequest(k.kRequestPublishParameters, this.#data);
  }

  protected setInterfaceNameInt(name: string): boolean {
    if (typeof name !== 'string' || name === '') return false;
    this.#ifnet.name = name;
    this.#renamed();
    return true;
  }

  protected setUnitNumberInt(unit: number): boolean {
    if (!this.#setField('unit', unit)) return false;
    this.#renamed();
    return true;
  }

  protected setInterfaceTypeInt(type: number): boolean {
    return this.#setField('type', type);
  }

  protected setMaxTransferUnitInt(mtu: number): boolean {
    return this.#setField('mtu', mtu);
  }

  protected setFlagsInt(flags: number, clear = 0): boolean {
    this.#ifnet.flags = ((this.#ifnet.flags & ~clear) | flags) & 0xffff;
    holding([this], () => {
      if ((flags | clear) & STATE_FLAGS) this.#state.setUp((flags & STATE_FLAGS) !== 0);
      else this.#publish();
    });
    return true;
  }

  protected setExtraFlagsInt(flags: number, clear = 0): boolean {
    return this.#setField('extraFlags', ((this.#ifnet.extraFlags & ~clear) | flags) >>> 0);
  }

  protected setMediaAddressLengthInt(length: number): boolean {
    return this.#setField('addressLength', length);
  }

  protected setMediaHeaderLengthInt(length: number): boolean {
    return this.#setField('headerLength', length);
  }

  /**
   * Returns the new state. A bit that is in both `set` and `clear` is cleared. The controller is enabled only while
   * the registered bit is set and the disabled bit is clear.
   */
  protected setInterfaceState(set: number, clear = 0): number {
    const { kIONetworkInterfaceDisabledState: disabled, kIONetworkInterfaceRegisteredState: registered } = k;
    this.#otherBits = (this.#otherBits | set) & ~clear & ~STATE_BITS;
    holding([this], () => {
      if ((set | clear) & disabled) this.#state.setAsleep(!(clear & disabled));
      if ((set | clear) & registered) this.#state.setRegistered(!(clear & registered));
      this.#publish();
    });
    return this.#stateBits();
  }

  /** Called by `init`. A subclass fills in its family's fields, directly or by the setters, and then calls this. */
  protected initIfnet(ifnet: Ifnet): boolean {
    const { name, unit, type, mtu, flags, extraFlags, addressLength, headerLength } = ifnet;
    const sizes = Object.entries({ unit, type, mtu, addressLength, headerLength });
    return (
      (name === null || this.setInterfaceNameInt(name)) &&
      sizes.every(([field, value]) => this.#setField(field as IfnetField, value)) &&
      this.setFlagsInt(flags, ~0) &&
      this.setExtraFlagsInt(extraFlags, ~0)
    );
  }

  /**
   * Fills in what the data link layer is told at attachment. A subclass calls this, and then adds its address or
   * changes the rest. After `kIONetworkEventTypeDLIL` it is called again, and only the address is taken.
   */
  protected initIfnetParams(params: IfnetParams): boolean {
    Object.assign(params, { name: this.name, unit: this.getUnitNumber(), type: this.getInterfaceType() });
    return true;
  }

  /** Handles the four `SIOC…` commands, with the ifnet as `arg0`. Returns 0 or an errno. */
  protected performCommand(controller: IONetworkController, command: number, _arg0: unknown, arg1: unknown): number {
    return performIoctl(this, controller, command, arg1 as InterfaceRequest | null);
  }

  protected feedPacketInputTap(packet: mbuf_t): void {
    this.#taps.feed(packet, 'in');
  }

  protected feedPacketOutputTap(packet: mbuf_t): void {
    this.#taps.feed(packet, 'out');
  }

  /** Before a state in which the device is not usable: stops traffic and disables the controller. */
  protected controllerWillChangePowerState(
    _controller: IONetworkController,
    flags: number,
    _stateNumber: number,
    _policyMaker: IOService,
  ): IOReturn {
    if (!(flags & kIOPMDeviceUsable)) this.setInterfaceState(k.kIONetworkInterfaceDisabledState);
    return kIOReturnSuccess;
  }

  /** After a state in which the device is usable: enables the controller and restarts traffic, unless it is down. */
  protected controllerDidChangePowerState(
    _controller: IONetworkController,
    flags: number,
    _stateNumber: number,
    _policyMaker: IOService,
  ): IOReturn {
    if (flags & kIOPMDeviceUsable) this.setInterfaceState(0, k.kIONetworkInterfaceDisabledState);
    return kIOReturnSuccess;
  }

  /** The first open also opens the controller. */
  protected override handleOpen(client: IOService, options: number, argument: unknown): boolean {
    const controller = this.#controller;
    if (controller === null || this.#state.closed) return false;
    if (this.#openers.has(client)) return true;
    const first = this.#openers.size === 0;
    if (first && !controller.open(this)) return false;
    let accepted = false;
    try {
      accepted = (!first || this.controllerDidOpen(controller)) && this.handleClientOpen(client, options, argument);
    } finally {
      if (first && !accepted) this.#closeController(controller);
    }
    if (!accepted) return false;
    this.#openers.add(client);
    this.setInterfaceState(k.kIONetworkInterfaceOpenedState);
    return true;
  }

  /** The last close also closes the controller. */
  protected override handleClose(client: IOService, options: number): void {
    if (!this.#openers.has(client)) return;
    this.handleClientClose(client, options);
    this.#openers.delete(client);
    if (this.#openers.size > 0) return;
    if (this.#controller !== null) this.#closeController(this.#controller);
    this.setInterfaceState(0, k.kIONetworkInterfaceOpenedState);
  }

  protected override handleIsOpen(client: IOService | null): boolean {
    return client ? this.#openers.has(client) : this.#openers.size > 0;
  }

  /** For a subclass to refuse a client. */
  protected handleClientOpen(_client: IOService, _options: number, _argument: unknown): boolean {
    return true;
  }

  /** For a subclass to hear of a client's close. */
  protected handleClientClose(_client: IOService, _options: number): void {}

  /** Starts following the controller's power state. A subclass may refuse the controller, and so the open. */
  protected controllerDidOpen(controller: IONetworkController): boolean {
    const usable = controller.registerInterestedDriver(this) & (kIOPMDeviceUsable | kIOPMNotPowerManaged);
    this.setInterfaceState(k.kIONetworkInterfaceDisabledState, usable ? k.kIONetworkInterfaceDisabledState : 0);
    return true;
  }

  protected controllerWillClose(controller: IONetworkController): void {
    controller.deRegisterInterestedDriver(this);
  }

  /** A recursive lock. Only one thread can see an interface, so it never waits. */
  protected lock(): void {
    this.#lockDepth++;
  }

  /** Throws unless it balances a `lock`. */
  protected unlock(): void {
    if (this.#lockDepth === 0) throw codedError('ERR_INVALID_STATE', `${this.name} is not locked`);
    this.#lockDepth--;
  }

  /** @internal The clients' wishes, the interface's flags or its state may have changed. */
  protected [FILTERS_CHANGED](): void {}

  // The controller

  #setController(controller: IONetworkController | null): void {
    const old = this.#controller;
    controller?.retain();
    this.#controller = controller;
    this.#route(controller && (this.#handler ?? controller.getOutputHandler()));
    old?.release();
  }

  #route(handler: IOOutputHandler | null): void {
    const target = handler?.target;
    this.#handler = handler;
    this.#dataLink.route(
      handler,
      target instanceof IOOutputQueue && handler?.output === target.enqueue ? target : null,
    );
  }

  #switchController(on: boolean): IOReturn {
    if (on && this.#controller !== null) {
      this.#controller.retain();
      this.#enabledRoute = { controller: this.#controller, handler: this.#handler };
    }
    const route = this.#enabledRoute;
    if (route === null) return kIOReturnNotAttached;
    let enabled = false;
    try {
      const status = sendRequest(route, this, on ? k.kRequestEnable : k.kRequestDisable, []);
      enabled = on && status === kIOReturnSuccess;
      return status;
    } finally {
      if (!enabled) {
        this.#enabledRoute = null;
        route.controller?.release();
      }
    }
  }

  #closeController(controller: IONetworkController): void {
    this.controllerWillClose(controller);
    controller.close(this);
  }

  #leaveController(): void {
    try {
      IONetworkStack[UNREGISTER](this);
    } finally {
      for (const client of [...this.#openers]) this.close(client);
      this.#setController(null);
    }
  }

  // The ifnet and the state, and where they show

  /** Null if a subclass refuses, or gives an Ethernet interface an address of another length. */
  #readParams(): IfnetParams | null {
    const { unit, type } = this.#ifnet;
    const params: IfnetParams = { name: this.name, unit, type, address: new Uint8Array(0) };
    if (!this.initIfnetParams(params)) return null;
    return this.linkType === 'ethernet' && params.address.length !== k.kIOEthernetAddressSize ? null : params;
  }

  #adoptParams({ name, unit, type, address }: IfnetParams): boolean {
    this.#address = Uint8Array.from(address);
    const named = name === this.name || this.setInterfaceNameInt(name);
    return named && this.setUnitNumberInt(unit) && this.setInterfaceTypeInt(type);
  }

  /** False for a value that does not fit the field. */
  #setField(field: IfnetField, value: number): boolean {
    const { key, bits } = IFNET_FIELDS[field];
    if (!isUnsigned(value) || value >= 2 ** bits) return false;
    this.#ifnet[field] = value;
    this.setProperty(key, value, bits);
    this.#publish();
    return true;
  }

  #renamed(): void {
    if (this.#state.registered) this.#publishName();
    this.#publish();
  }

  #publishName(): void {
    this.setName(this.name);
    this.setProperty(kIOBSDNameKey, this.name);
    this.setProperty(k.kIOPrimaryInterface, this.isPrimaryInterface());
  }

  #stateBits(): number {
    const registered = this.#state.registered ? k.kIONetworkInterfaceRegisteredState : 0;
    return (this.#otherBits | registered | (this.#state.unusable ? k.kIONetworkInterfaceDisabledState : 0)) >>> 0;
  }

  /** Shows the present state in the flags, the registry and the data link layer, which tells the clients. */
  #publish(): void {
    if (this.getRetainCount() === 0) return;
    const state = this.#state;
    const ifnet = this.#ifnet;
    ifnet.flags = (ifnet.flags & ~STATE_FLAGS) | (state.up ? k.IFF_UP : 0) | (state.running ? k.IFF_RUNNING : 0);
    this.setProperty(k.kIOInterfaceState, this.#stateBits(), 32);
    this.setProperty(IFNET_FIELDS.flags.key, ifnet.flags, IFNET_FIELDS.flags.bits);
    this.#dataLink.update({
      name: this.name,
      type: this.linkType,
      address: this.#address,
      mtu: this.getMaxTransferUnit(),
      headerLength: this.getMediaHeaderLength(),
      offloads: offloadsOf(this.#controller?.getFeatureSet() ?? 0),
      stopped: state.stopped,
      carrier: state.carrier,
    });
    this[FILTERS_CHANGED]();
  }

  #setTapMode(direction: 'in' | 'out', mode: IOFilterTapMode): boolean {
    if (mode !== k.kIOFilterTapModeInternal && mode !== k.kIOFilterTapModeExternal) return false;
    this.#taps.setFedByDriver(direction, mode === k.kIOFilterTapModeExternal);
    return true;
  }

  #requireRegistered(): void {
    const { registered, closed } = this.#state;
    if (registered && !closed) return;
    throw codedError('ENODEV', `The interface ${this.name} ${closed ? 'is closed' : 'is not registered'}`);
  }
}
