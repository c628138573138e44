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

/** The flags, and below them the state bits, that are derived from InterfaceState and not stored independently. */
const STATE_FLAGS = k.IFF_UP | k.IFF_RUNNING;
const STATE_BITS = k.kIONetworkInterfaceRegisteredState | k.kIONetworkInterfaceDisabledState;

/** Used instead of `instanceof`, which would create an import cycle with IONetworkController.ts. */
function isController(object: unknown): object is IONetworkController {
  return object instanceof IOService && PERFORM_REQUEST in object;
}

/** The route of a request: the handler's `request` function if it has one, and otherwise the controller. */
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

/**
 * Connects a controller to its clients, such as stacks and bridges. Every frame in either direction passes through the
 * interface.
 *
 * The class has the methods of both Apple's 2000 and Mac OS X 10.6 references, which share one state. Its setters
 * update the registry properties immediately, whereas Apple's shipped code does so on serialization. A setter returns
 * false for a number that does not fit its field.
 */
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
  /**
   * The route on which `enable` was sent, kept until `disable` with the controller retained. It lets `disable` reach
   * the driver even if the interface is terminated during `enable`.
   */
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

  /** The kind of frame that the interface carries. `'ip'` means bare IP packets, without a link-layer header. */
  get linkType(): 'ethernet' | 'ip' {
    return 'ip';
  }

  /**
   * Initializes the interface with its controller, which it retains until termination. The argument may instead be a
   * property table; the interface then gets its controller when it is attached.
   */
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

  /** Attaches the interface to its controller. Returns false for any other parent. */
  override attachToParent(parent: IORegistryEntry, plane: IORegistryPlane): boolean {
    if (!isController(parent) || (this.#controller ?? parent) !== parent || this.#state.closed) return false;
    if (!super.attachToParent(parent, plane)) return false;
    if (this.#controller === null) this.#setController(parent);
    return true;
  }

  /** Names the interface, attaches it to the data link layer, and sets it up, which enables the controller. */
  override registerService(options = 0): void {
    holding([this], () => IONetworkStack[REGISTER](this) && super.registerService(options));
  }

  /** Stops all traffic, disables the controller, closes all clients, and releases the controller. */
  override willTerminate(provider: IOService, options: number): boolean {
    try {
      this.#state.close();
    } finally {
      this.#leaveController();
    }
    return super.willTerminate(provider, options);
  }

  /** Returns the controller without retaining it, or null once the interface has been terminated. */
  getController(): IONetworkController | null {
    return this.#controller;
  }

  /** Whether this is unit 0 of a controller whose `IOBuiltin` property is true. */
  isPrimaryInterface(): boolean {
    return this.getUnitNumber() === 0 && this.getController()?.getProperty(k.kIOBuiltin) === kOSBooleanTrue;
  }

  /** Returns the prefix, such as `en`, that precedes the unit number in the name of an interface with no name set. */
  abstract getNamePrefix(): string;

  /** The interface's name (its BSD name), such as `en0`. It is final once the interface is registered. */
  get name(): string {
    return this.#ifnet.name ?? `${this.getNamePrefix()}${this.#ifnet.unit}`;
  }

  /** Returns the interface's description, or null while the interface is not attached to the data link layer. */
  getIfnet(): Readonly<Ifnet> | null {
    return this.#attaching || this.isRegistered() ? this.#ifnet : null;
  }

  isRegistered(): boolean {
    return this.#state.registered;
  }

  /** Returns the `kIONetworkInterface…State` bits. `kStateRegistered` is one of these bits, so test it with `&`. */
  getInterfaceState(): number {
    return this.#stateBits();
  }

  /** Returns the name that was set with `setInterfaceName`, or else the name prefix without a unit number. */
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

  // Setters. Each returns false for a number that does not fit its field.

  /**
   * Sets the interface's whole name. No unit number is appended, and two interfaces may have the same name. Returns
   * false once the interface is registered.
   */
  setInterfaceName(name: string): boolean {
    return !this.isRegistered() && this.setInterfaceNameInt(name);
  }

  /** Sets the lowest unit number to try. At registration the interface gets the first free unit from that number up. */
  setUnitNumber(unit: number): boolean {
    return !this.isRegistered() && this.setUnitNumberInt(unit);
  }

  setInterfaceType(type: number): boolean {
    return !this.isRegistered() && this.setInterfaceTypeInt(type);
  }

  setExtraFlags(flags: number, clear = 0): boolean {
    return !this.isRegistered() && this.setExtraFlagsInt(flags, clear);
  }

  /**
   * Records the device's MTU, in bytes, and notifies the clients of a change. This method is for drivers: it does not
   * ask the controller. To request a new MTU, use `NetworkCard.setMtu`.
   */
  setMaxTransferUnit(mtu: number): boolean {
    return this.setMaxTransferUnitInt(mtu);
  }

  /**
   * Sets the `IFF_…` bits in `flags` and clears those in `clear`. A bit that is in both is set.
   *
   * Clearing `IFF_UP` or `IFF_RUNNING` takes the interface down, which disables the controller, and setting either
   * brings it up. `IFF_UP` stays set while the controller sleeps, and `IFF_RUNNING` shows whether the controller is
   * running. A change made inside `enable` or `disable` takes effect when that call returns.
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
   * Passes a received packet to the interface, which then owns it. Returns the number of packets delivered.
   *
   * With `kInputOptionQueuePacket`, the packet is queued until `flushInputQueue`. Otherwise it is delivered
   * immediately, after any queued packets. That order follows Apple's shipped code; the 10.6 reference skips the queued
   * packets. An exception in a client's callback is rethrown later, so the rest of the batch is delivered.
   *
   * A nonzero `length` becomes the packet's length. If the packet cannot hold that many bytes, the call throws and the
   * caller still owns the packet.
   */
  inputPacket(packet: mbuf_t, length = 0, options: number | boolean = 0, _param?: unknown): number {
    if (length !== 0) setReceivedLength(packet, length);
    this.#input.enqueue(packet);
    return +options & Input.Queue && !this.#state.closed ? 0 : this.#input.flush();
  }

  /** Delivers the queued packets to the clients as one batch, and returns how many there were. */
  flushInputQueue(): number {
    return this.#input.flush();
  }

  /** Frees the queued packets, counts them as drops, and returns how many there were. */
  clearInputQueue(): number {
    return this.#input.clear(this.#state.closed ? 'closed' : 'inputCleared');
  }

  /**
   * Notifies the data link layer of a `kIONetworkEvent…`, and calls `message(type, this, data)` on each service that is
   * attached to the interface or has it open. Returns false for an unknown type, or if there is nobody to notify.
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

  /**
   * Adds `count` lost frames to the drop counter `reason`. If a driver calls this method before it returns
   * `kIOOQReturnDropped`, the packet is counted under `reason` and not under `driver`.
   */
  countDrop(reason: string, count = 1): void {
    this.#dataLink.traffic.drop(reason, count);
  }

  /**
   * Returns the packet, byte and drop counters. The input counters include frames that were dropped after they were
   * received. The output counters include only packets that the driver accepted.
   */
  counters(): InterfaceCounters {
    return this.#dataLink.traffic.counters();
  }

  /** Sets the handler that receives outgoing packets. Returns false while any client has the interface open. */
  registerOutputHandler(handler: IOOutputHandler | null): boolean;
  registerOutputHandler(target: OSObject | null, action: IOOutputAction | null): boolean;
  registerOutputHandler(first: IOOutputHandler | OSObject | null, action?: IOOutputAction | null): boolean {
    const given = (action === undefined ? first : { target: first, output: action }) as IOOutputHandler | null;
    if (this.#openers.size > 0 || !isOutputHandler(given)) return false;
    this.#route({ target: given.target, output: given.output, request: given.request });
    return true;
  }

  /**
   * Sends a `kRequest…` to the controller through its output queue. A request's answer is written to the `value` of an
   * object that is passed as the last argument. `kRequestEnable` and `kRequestDisable` set the interface up and down,
   * and reach the controller only if its state has to change.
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

  /** Performs `SIOCGIFMTU`, `SIOCSIFMTU`, `SIOCGIFMEDIA` or `SIOCSIFMEDIA`. Returns 0 or a positive errno. */
  ioctl(command: number, request: InterfaceRequest): number {
    const controller = this.#controller;
    if (controller === null) return constants.errno.ENODEV;
    return holding([this], () => this.performCommand(controller, command, this.getIfnet(), request));
  }

  /** Retains `data` and publishes it, replacing any IONetworkData that has the same key. */
  addNetworkData(data: IONetworkData | null): boolean {
    return data instanceof IONetworkData && this.#data.setObject(data.getKey(), data);
  }

  /** Removes the IONetworkData with this key. Returns false for an unknown key; Apple's shipped code returns true. */
  removeNetworkData(key: string | OSString): boolean {
    if (this.getNetworkData(key) === null) return false;
    this.#data.removeObject(key);
    return true;
  }

  /** Returns the IONetworkData with this key without retaining it, or null if there is none. */
  getNetworkData(key: string | OSString): IONetworkData | null {
    const data = this.#data.getObject(key);
    return data instanceof IONetworkData ? data : null;
  }

  /** The older name of `getNetworkData`. */
  getParameter(key: string | OSString): IONetworkData | null {
    return this.getNetworkData(key);
  }

  /** Adds the interface's IONetworkData objects to `parameters`. `init` calls it, and an override must call `super`. */
  publishParameters(parameters: OSDictionary): void {
    setOwned(parameters, k.kIONetworkStatsKey, NetworkStatsData.withTraffic(this.#dataLink.traffic));
  }

  getInputFilterTapMode(): IOFilterTapMode {
    return this.#taps.fedByDriver.in ? k.kIOFilterTapModeExternal : k.kIOFilterTapModeInternal;
  }

  getOutputFilterTapMode(): IOFilterTapMode {
    return this.#taps.fedByDriver.out ? k.kIOFilterTapModeExternal : k.kIOFilterTapModeInternal;
  }

  /**
   * Sets the input tap mode. In `kIOFilterTapModeExternal`, packet taps see only the received packets that the driver
   * passes to `feedInputFilterTap`.
   */
  setInputFilterTapMode(mode: IOFilterTapMode): boolean {
    return this.#setTapMode('in', mode);
  }

  /**
   * Sets the output tap mode. In `kIOFilterTapModeExternal`, packet taps see only the outgoing packets that the driver
   * passes to `feedOutputFilterTap`.
   */
  setOutputFilterTapMode(mode: IOFilterTapMode): boolean {
    return this.#setTapMode('out', mode);
  }

  /** Shows a received packet to the packet taps. The caller still owns the packet. */
  feedInputFilterTap(packet: mbuf_t): void {
    this.feedPacketInputTap(packet);
  }

  /** Shows an outgoing packet to the packet taps. The caller still owns the packet. */
  feedOutputFilterTap(packet: mbuf_t): void {
    this.feedPacketOutputTap(packet);
  }

  /** Sets the `IODebuggerRegistered` property. It has no other effect, because tapkit has no kernel debugger. */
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

  /**
   * Registers the interface and sets it up, which enables the controller. IONetworkStack calls this method once the
   * interface has its unit number.
   */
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
   * Disables the controller, and then detaches all clients and packet taps, even if `disable` throws. IONetworkStack
   * calls this method.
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

  /** @internal Calls `attachToDataLinkLayer`, and makes `getIfnet` return the ifnet during that call. */
  [ATTACH](): IOReturn {
    this.#attaching = true;
    try {
      return this.attachToDataLinkLayer(0, null);
    } finally {
      this.#attaching = false;
    }
  }

  /**
   * Creates an IONetworkUserClient; `type` must be `kIONUCType`. When it has finished, the caller calls the user
   * client's `clientClose` and releases it.
   */
  override newUserClient(task: unknown, securityID: unknown, type: number): IOUserClientResult<IONetworkUserClient> {
    if (type !== k.kIONUCType) return { result: kIOReturnBadArgument, handler: null };
    return IONetworkUserClient[OPEN_ON](this, task, securityID, type);
  }

  /**
   * Attaches a client, which gets the frames that the interface receives, and returns the link on which it sends. The
   * client appears in the registry under `name`. Throws `ENODEV` if the interface is closed or not registered.
   */
  attachClient(client: DataLinkClient, name = 'PacketClient'): DataLink {
    checkType('client.input', client?.input, 'function');
    checkType('name', name, 'string');
    this.#requireRegistered();
    return IONetworkClient.attach(this, client, name);
  }

  /**
   * Adds a packet tap, which sees every packet that the interface receives or sends. Returns a function that removes
   * the tap. Throws `ENODEV` if the interface is closed or not registered.
   */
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
   * Sets and clears `kIONetworkInterface…State` bits, and returns the new state. A bit that is in both `set` and
   * `clear` is cleared. The controller is enabled only while the registered bit is set and the disabled bit is clear.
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

  /**
   * Called by `init`. An override fills in the fields for its link type, directly or with the setters, and then calls
   * `super.initIfnet`.
   */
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
   * Fills in the parameters with which the interface attaches to the data link layer. An override calls `super`, and
   * then adds its address or changes other fields. The method is called again after `kIONetworkEventTypeDLIL`, and then
   * only the address is used.
   */
  protected initIfnetParams(params: IfnetParams): boolean {
    Object.assign(params, { name: this.name, unit: this.getUnitNumber(), type: this.getInterfaceType() });
    return true;
  }

  /** Performs an `ioctl` command. `arg0` is the ifnet, and `arg1` is the request. Returns 0 or an errno. */
  protected performCommand(controller: IONetworkController, command: number, _arg0: unknown, arg1: unknown): number {
    return performIoctl(this, controller, command, arg1 as InterfaceRequest | null);
  }

  protected feedPacketInputTap(packet: mbuf_t): void {
    this.#taps.feed(packet, 'in');
  }

  protected feedPacketOutputTap(packet: mbuf_t): void {
    this.#taps.feed(packet, 'out');
  }

  /** Called before a power change. If the new state is not usable, stops traffic and disables the controller. */
  protected controllerWillChangePowerState(
    _controller: IONetworkController,
    flags: number,
    _stateNumber: number,
    _policyMaker: IOService,
  ): IOReturn {
    if (!(flags & kIOPMDeviceUsable)) this.setInterfaceState(k.kIONetworkInterfaceDisabledState);
    return kIOReturnSuccess;
  }

  /**
   * Called after a power change. If the new state is usable and the interface is up, enables the controller and
   * restarts traffic.
   */
  protected controllerDidChangePowerState(
    _controller: IONetworkController,
    flags: number,
    _stateNumber: number,
    _policyMaker: IOService,
  ): IOReturn {
    if (flags & kIOPMDeviceUsable) this.setInterfaceState(0, k.kIONetworkInterfaceDisabledState);
    return kIOReturnSuccess;
  }

  /** Opens the interface for a client. The first client's open also opens the controller. */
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

  /** Closes the interface for a client. The last client's close also closes the controller. */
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

  /** Called when a client opens the interface. A subclass returns false to refuse the client. */
  protected handleClientOpen(_client: IOService, _options: number, _argument: unknown): boolean {
    return true;
  }

  /** Called when a client closes the interface. The default does nothing. */
  protected handleClientClose(_client: IOService, _options: number): void {}

  /**
   * Called when the interface has opened its controller, and subscribes to the controller's power changes. If an
   * override returns false, the client's open fails.
   */
  protected controllerDidOpen(controller: IONetworkController): boolean {
    const usable = controller.registerInterestedDriver(this) & (kIOPMDeviceUsable | kIOPMNotPowerManaged);
    this.setInterfaceState(k.kIONetworkInterfaceDisabledState, usable ? k.kIONetworkInterfaceDisabledState : 0);
    return true;
  }

  protected controllerWillClose(controller: IONetworkController): void {
    controller.deRegisterInterestedDriver(this);
  }

  /** Takes a recursive lock. It never blocks, because only one thread can access an interface. */
  protected lock(): void {
    this.#lockDepth++;
  }

  /** Releases the lock. Throws `ERR_INVALID_STATE` if there is no matching call of `lock`. */
  protected unlock(): void {
    if (this.#lockDepth === 0) throw codedError('ERR_INVALID_STATE', `${this.name} is not locked`);
    this.#lockDepth--;
  }

  /** @internal Called when the clients' filter requests, the interface's flags or its state may have changed. */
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

  // The ifnet and the state, and publishing them

  /** Calls `initIfnetParams`. Returns null if it fails, or if an Ethernet interface's address is not 6 bytes long. */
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

  /** Sets an ifnet field and its registry property. Returns false if the value does not fit the field. */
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

  /** Copies the current state to the flags, the registry and the data link layer, which notifies the clients. */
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
