import { constants } from 'node:os';
import { codedError } from '../base/errors.js';
import type { DataLink, DataLinkClient, InterfaceCounters, PacketTap } from '../datalink/DataLink.js';
import { DataLinkLayer } from '../datalink/DataLinkLayer.js';
import { Input } from '../datalink/InputPath.js';
import { Taps } from '../datalink/Taps.js';
import { IOPMAckImplied, kIOPMDeviceUsable, kIOPMNotPowerManaged } from '../iokit/IOPM.js';
import type { IORegistryEntry } from '../iokit/IORegistryEntry.js';
import type { IORegistryPlane } from '../iokit/IORegistryPlane.js';
import { type IOReturn, kIOReturnBadArgument, kIOReturnNotAttached, kIOReturnSuccess } from '../iokit/IOReturn.js';
import { IOService, type IOUserClientResult } from '../iokit/IOService.js';
import { holding } from '../iokit/objects.js';
import { kOSBooleanTrue } from '../libkern/OSBoolean.js';
import { OSDictionary } from '../libkern/OSDictionary.js';
import type { OSObject } from '../libkern/OSObject.js';
import type { OSString } from '../libkern/OSString.js';
import type { mbuf_t } from '../mbuf/layout.js';
import { Attachment, type IfnetParams } from './Attachment.js';
import type { IOFilterTapMode } from './constants.js';
import * as k from './constants.js';
import { type Ifnet, IfnetFields } from './IfnetFields.js';
import { IONetworkClient } from './IONetworkClient.js';
import { IONetworkController } from './IONetworkController.js';
import { IONetworkData } from './IONetworkData.js';
import { IONetworkStack } from './IONetworkStack.js';
import { IONetworkUserClient } from './IONetworkUserClient.js';
import { type IOOutputAction, type IOOutputHandler, isOutputHandler } from './IOOutputHandler.js';
import { type InterfaceRequest, performIoctl } from './ioctls.js';
import { setOwned } from './objects.js';
import { setReceivedLength } from './packet-buffers.js';
import { createNetworkStats } from './statistics.js';

/** Joins a controller to the data link layer and its clients. Every frame in either direction passes through it. */
export abstract class IONetworkInterface extends IOService {
  /** @internal */
  readonly dataLink = new DataLinkLayer(() => this.filtersChanged());
  readonly #input = this.dataLink.input;
  readonly #data = OSDictionary.withCapacity(4);
  readonly #taps = new Taps(this.dataLink, {
    in: (packet) => this.feedPacketInputTap(packet),
    out: (packet) => this.feedPacketOutputTap(packet),
  });
  readonly #attachment: Attachment = new Attachment(this, {
    didOpen: (controller) => this.controllerDidOpen(controller),
    willClose: (controller) => this.controllerWillClose(controller),
    clientOpen: (client, options, argument) => this.handleClientOpen(client, options, argument),
    clientClose: (client, options) => this.handleClientClose(client, options),
    initParams: (params) => this.initIfnetParams(params),
    setState: (set, clear) => this.setInterfaceState(set, clear),
    setFlags: (flags, clear) => this.setFlagsInt(flags, clear),
  });
  readonly #fields = new IfnetFields(this, () => this.#attachment.changed());
  readonly #ifnet = this.#fields.values;
  #lockDepth = 0;

  /** `ip` is a link without a media header. */
  get linkType(): 'ethernet' | 'ip' {
    return 'ip';
  }

  /** Takes the controller, which it retains until it is terminated; or properties, with the controller to follow. */
  override init(source?: IONetworkController | OSDictionary | null): boolean {
    const properties = source instanceof OSDictionary ? source : null;
    if (source !== undefined && properties === null && !(source instanceof IONetworkController)) return false;
    if (!super.init(properties)) return false;
    this.setInterfaceState(0);
    if (!this.initIfnet(this.#ifnet)) return false;
    this.setProperty(k.kIOInterfaceNamePrefix, this.getNamePrefix());
    this.setProperty(k.kIONetworkData, this.#data);
    this.publishParameters(this.#data);
    if (source instanceof IONetworkController) this.#attachment.adopt(source);
    return true;
  }

  override free(): void {
    this.#attachment.closed = true;
    this.clearInputQueue();
    this.#attachment.letGo();
    this.#data.release();
    super.free();
  }

  /** Refuses any parent but the interface's controller. */
  override attachToParent(parent: IORegistryEntry, plane: IORegistryPlane): boolean {
    if (!(parent instanceof IONetworkController) || (this.#attachment.controller ?? parent) !== parent) return false;
    if (this.#attachment.controller === null) this.#attachment.adopt(parent);
    return super.attachToParent(parent, plane);
  }

  /** Names the interface, attaches it to the data link layer and enables the controller. */
  override registerService(options = 0): void {
    holding([this], () => IONetworkStack.attachInterface(this) && super.registerService(options));
  }

  /** Ends all traffic and all opens, and lets go of the controller. */
  override willTerminate(provider: IOService, options: number): boolean {
    this.#attachment.end();
    return super.willTerminate(provider, options);
  }

  /** Not retained for the caller. */
  getController(): IONetworkController | null {
    return this.#attachment.controller;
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

  /** Null before registration and after termination. */
  getIfnet(): Readonly<Ifnet> | null {
    return this.isRegistered() ? this.#ifnet : null;
  }

  isRegistered(): boolean {
    return (this.#fields.state & k.kIONetworkInterfaceRegisteredState) !== 0;
  }

  /** `kIONetworkInterface…State` bits. `kStateRegistered` is one of them: test it with `&`. */
  getInterfaceState(): number {
    return this.#fields.state;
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

  /** A bit that is in both `flags` and `clear` is set. */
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
   */
  inputPacket(packet: mbuf_t, length = 0, options: number | boolean = 0, _param?: unknown): number {
    if (length !== 0) setReceivedLength(packet, length);
    this.#input.enqueue(packet);
    return +options & Input.Queue && !this.#attachment.closed ? 0 : this.#input.flush();
  }

  /** Delivers the queued packets as one batch, and returns their number. */
  flushInputQueue(): number {
    return this.#input.flush();
  }

  /** Frees the queued packets, and returns their number. */
  clearInputQueue(): number {
    return this.#input.clear(this.#attachment.closed ? 'closed' : 'inputCleared');
  }

  /** Tells the clients of a change in the controller. Returns false for an unknown type, or if not registered. */
  inputEvent(type: number, _data?: unknown): boolean {
    return this.#attachment.event(type);
  }

  /** Counts frames that were lost. A driver that calls it before returning `kIOOQReturnDropped` names that drop. */
  countDrop(reason: string, count = 1): void {
    this.dataLink.traffic.drop(reason, count);
  }

  /** Input counts all that the driver passed in, and output all that it accepted. */
  counters(): InterfaceCounters {
    return this.dataLink.traffic.counters();
  }

  /** Sets where outgoing packets go. Fails while the interface is open. */
  registerOutputHandler(handler: IOOutputHandler | null): boolean;
  registerOutputHandler(target: OSObject | null, action: IOOutputAction | null): boolean;
  registerOutputHandler(first: IOOutputHandler | OSObject | null, action?: IOOutputAction | null): boolean {
    const given = (action === undefined ? first : { target: first, output: action }) as IOOutputHandler | null;
    if (this.#attachment.openers.has(null) || !isOutputHandler(given)) return false;
    this.dataLink.route({ target: given.target, output: given.output, request: given.request });
    return true;
  }

  /** Sends a `kRequest…` to the controller, by way of its output queue. */
  issueRequest(request: number, ...args: unknown[]): IOReturn;
  issueRequest(sender: OSObject, request: number, ...args: unknown[]): IOReturn;
  issueRequest(first: OSObject | number, ...rest: unknown[]): IOReturn {
    if (typeof first === 'number') return this.issueRequest(this, first, ...rest);
    const [request, ...args] = rest as [number, ...unknown[]];
    const { handler } = this.dataLink.output;
    if (handler?.request) return handler.request.call(handler.target, first, request, ...args);
    return this.#attachment.controller?.requestHandler(first, request, ...args) ?? kIOReturnNotAttached;
  }

  /** Performs a `SIOC…` command, and returns 0 or an errno. */
  ioctl(command: number, request: InterfaceRequest): number {
    const { controller } = this.#attachment;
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
    setOwned(parameters, k.kIONetworkStatsKey, createNetworkStats(this.dataLink.traffic));
  }

  getInputFilterTapMode(): IOFilterTapMode {
    return this.#taps.modes.in;
  }

  getOutputFilterTapMode(): IOFilterTapMode {
    return this.#taps.modes.out;
  }

  /** In `kIOFilterTapModeExternal`, taps see only what the driver gives to `feedInputFilterTap`. */
  setInputFilterTapMode(mode: IOFilterTapMode): boolean {
    return this.#taps.setMode('in', mode);
  }

  /** In `kIOFilterTapModeExternal`, taps see only what the driver gives to `feedOutputFilterTap`. */
  setOutputFilterTapMode(mode: IOFilterTapMode): boolean {
    return this.#taps.setMode('out', mode);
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
    const { controller } = this.#attachment;
    if (controller) this.controllerWillChangePowerState(controller, flags, stateNumber, policyMaker);
    return IOPMAckImplied;
  }

  override powerStateDidChangeTo(flags: number, stateNumber: number, policyMaker: IOService): IOReturn {
    const { controller } = this.#attachment;
    if (controller) this.controllerDidChangePowerState(controller, flags, stateNumber, policyMaker);
    return IOPMAckImplied;
  }

  /** Called by IONetworkStack, once the interface has its unit number. */
  attachToDataLinkLayer(_options = 0, _parameter?: unknown): IOReturn {
    return this.#attachment.register();
  }

  /** Called by IONetworkStack. Disables the controller, and detaches all clients and taps. */
  detachFromDataLinkLayer(_options = 0, _parameter?: unknown): void {
    this.#attachment.unregister(() => this.#taps.detachAll());
  }

  /** Makes an IONetworkUserClient for the type `kIONUCType`. The caller calls `clientClose`, and releases it. */
  override newUserClient(task: unknown, securityID: unknown, type: number): IOUserClientResult<IONetworkUserClient> {
    if (type !== k.kIONUCType) return { result: kIOReturnBadArgument, handler: null };
    return IONetworkUserClient.openOn(this, task, securityID, type);
  }

  /** @internal Adds a client, which shows in the registry under `name`. */
  attachClient(client: DataLinkClient, name: string): DataLink {
    this.#attachment.requireRegistered();
    return IONetworkClient.attach(this, client, name);
  }

  /** @internal Returns the function that removes the tap. */
  addTap(tap: PacketTap): () => void {
    this.#attachment.requireRegistered();
    return this.#taps.add(tap);
  }

  /** @internal Asks the controller and its queue for their IONetworkData objects. */
  collectParameters(): void {
    this.issueRequest(k.kRequestPublishParameters, this.#data);
  }

  protected setInterfaceNameInt(name: string): boolean {
    return this.#fields.setName(name);
  }

  protected setUnitNumberInt(unit: number): boolean {
    return this.#fields.set('unit', unit);
  }

  protected setInterfaceTypeInt(type: number): boolean {
    return this.#fields.set('type', type);
  }

  protected setMaxTransferUnitInt(mtu: number): boolean {
    return this.#fields.set('mtu', mtu);
  }

  protected setFlagsInt(flags: number, clear = 0): boolean {
    return this.#fields.set('flags', (this.#ifnet.flags & ~clear) | flags);
  }

  protected setExtraFlagsInt(flags: number, clear = 0): boolean {
    return this.#fields.set('extraFlags', (this.#ifnet.extraFlags & ~clear) | flags);
  }

  protected setMediaAddressLengthInt(length: number): boolean {
    return this.#fields.set('addressLength', length);
  }

  protected setMediaHeaderLengthInt(length: number): boolean {
    return this.#fields.set('headerLength', length);
  }

  /** Returns the new state. A bit that is in both `set` and `clear` is cleared. */
  protected setInterfaceState(set: number, clear = 0): number {
    return this.#fields.setState(set, clear);
  }

  /** Called by `init`. A subclass fills in its family's fields, directly or by the setters, and then calls this. */
  protected initIfnet(ifnet: Ifnet): boolean {
    return this.#fields.setAll(ifnet);
  }

  /** Fills in what the data link layer is told at attachment. A subclass calls this, and then adds its address. */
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
    if (!(flags & kIOPMDeviceUsable)) this.#attachment.sleep();
    return kIOReturnSuccess;
  }

  /** After a state in which the device is usable: enables the controller and restarts traffic. */
  protected controllerDidChangePowerState(
    _controller: IONetworkController,
    flags: number,
    _stateNumber: number,
    _policyMaker: IOService,
  ): IOReturn {
    if (flags & kIOPMDeviceUsable) this.#attachment.wake();
    return kIOReturnSuccess;
  }

  /** The first open also opens the controller. */
  protected override handleOpen(client: IOService, options: number, argument: unknown): boolean {
    return !this.#attachment.closed && this.#attachment.openers.add(client, options, argument);
  }

  /** The last close also closes the controller. */
  protected override handleClose(client: IOService, options: number): void {
    this.#attachment.openers.remove(client, options);
  }

  protected override handleIsOpen(client: IOService | null): boolean {
    return this.#attachment.openers.has(client);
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
    if (!usable) this.setInterfaceState(k.kIONetworkInterfaceDisabledState);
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

  /** @internal The clients' wishes or the interface's flags have changed, or the controller was enabled. */
  protected filtersChanged(): void {}
}
