import { constants } from 'node:os';
import { IOPMAckImplied, kIOPMDeviceUsable, kIOPMNotPowerManaged } from '../iokit/IOPM.js';
import type { IORegistryEntry } from '../iokit/IORegistryEntry.js';
import type { IORegistryPlane } from '../iokit/IORegistryPlane.js';
import {
  type IOReturn,
  kIOReturnBadArgument,
  kIOReturnError,
  kIOReturnNotAttached,
  kIOReturnStillOpen,
  kIOReturnSuccess,
} from '../iokit/IOReturn.js';
import type { IOService, IOUserClientResult } from '../iokit/IOService.js';
import { kIOBSDNameKey } from '../iokit/keys.js';
import { holding } from '../iokit/objects.js';
import { OSBoolean } from '../libkern/OSBoolean.js';
import { OSDictionary } from '../libkern/OSDictionary.js';
import { initialized, type OSObject } from '../libkern/OSObject.js';
import type { OSString } from '../libkern/OSString.js';
import type { mbuf_t } from '../mbuf/layout.js';
import { isLinkDown } from './ControllerMedia.js';
import * as k from './constants.js';
import type { DataLink, DataLinkClient, InterfaceCounters, PacketTap } from './DataLink.js';
import { DataLinkLayer } from './DataLinkLayer.js';
import { codedError } from './errors.js';
import { IfnetService } from './IfnetService.js';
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
import { Taps } from './Taps.js';

/** What an interface tells the data link layer as it attaches. */
export interface IfnetParams {
  name: string;
  unit: number;
  type: number;
  /** The hardware address; empty on a link that has none. */
  address: Uint8Array;
}

type PowerNotice = [controller: IONetworkController, flags: number, stateNumber: number, policyMaker: IOService];

/** `kInputOptionQueuePacket`, for the hot path. */
const enum Input {
  Queue = 1,
}

const EVENTS = new Set([
  k.kIONetworkEventTypeDLIL,
  k.kIONetworkEventTypeLinkUp,
  k.kIONetworkEventTypeLinkDown,
  k.kIONetworkEventTypeLinkSpeedChange,
  k.kIONetworkEventWakeOnLANSupportChanged,
]);

/** Joins a controller to the data link layer and its clients. Every frame in either direction passes through it. */
export abstract class IONetworkInterface extends IfnetService {
  /** @internal */
  readonly dataLink = new DataLinkLayer(() => this.filtersChanged());
  readonly #input = this.dataLink.input;
  readonly #data = OSDictionary.withCapacity(4);
  readonly #openers = new Set<IOService>();
  readonly #taps = new Taps(this.dataLink, {
    in: (packet) => this.feedPacketInputTap(packet),
    out: (packet) => this.feedPacketOutputTap(packet),
  });
  #controller: IONetworkController | null = null;
  #address: Uint8Array = new Uint8Array(0);
  #carrier = true;
  #enabled = false;
  #closed = false;
  #lockDepth = 0;

  /** `ip` is a link without a media header. */
  get linkType(): 'ethernet' | 'ip' {
    return 'ip';
  }

  /** Takes the controller, which it retains until it is terminated; or properties, with the controller to follow. */
  override init(source?: IONetworkController | OSDictionary | null): boolean {
    const properties = source instanceof OSDictionary ? source : null;
    if (source !== undefined && properties === null && !(source instanceof IONetworkController)) return false;
    if (!super.init(properties) || !this.setUpIfnet()) return false;
    this.setProperty(k.kIOInterfaceNamePrefix, this.getNamePrefix());
    this.setProperty(k.kIONetworkData, this.#data);
    this.publishParameters(this.#data);
    if (source instanceof IONetworkController) this.#adopt(source);
    return true;
  }

  override free(): void {
    this.#closed = true;
    this.clearInputQueue();
    this.#letGo();
    this.#data.release();
    super.free();
  }

  /** Refuses any parent but the interface's controller. */
  override attachToParent(parent: IORegistryEntry, plane: IORegistryPlane): boolean {
    if (!(parent instanceof IONetworkController) || (this.#controller ?? parent) !== parent) return false;
    if (this.#controller === null) this.#adopt(parent);
    return super.attachToParent(parent, plane);
  }

  /** Names the interface, attaches it to the data link layer and enables the controller. */
  override registerService(options = 0): void {
    holding([this], () => IONetworkStack.attachInterface(this) && super.registerService(options));
  }

  /** Ends all traffic and all opens, and lets go of the controller. */
  override willTerminate(provider: IOService, options: number): boolean {
    this.#closed = true;
    try {
      this.ifnetChanged();
      IONetworkStack.detachInterface(this);
    } finally {
      for (const opener of [...this.#openers]) this.close(opener);
      this.#letGo();
    }
    return super.willTerminate(provider, options);
  }

  /** Not retained for the caller. */
  getController(): IONetworkController | null {
    return this.#controller;
  }

  /** Whether this is unit 0 of a controller whose `IOBuiltin` property is true. */
  isPrimaryInterface(): boolean {
    return this.getUnitNumber() === 0 && this.#controller?.getProperty(k.kIOBuiltin) === OSBoolean.withBoolean(true);
  }

  /**
   * Takes a received packet from the driver. A `length` other than 0 becomes its length. With
   * `kInputOptionQueuePacket` it waits for `flushInputQueue`; else it is delivered now, behind any that wait.
   * Returns the number of packets delivered.
   */
  inputPacket(packet: mbuf_t, length = 0, options: number | boolean = 0, _param?: unknown): number {
    if (length !== 0) setReceivedLength(packet, length);
    this.#input.enqueue(packet);
    return +options & Input.Queue && !this.#closed ? 0 : this.#input.flush();
  }

  /** Delivers the queued packets as one batch, and returns their number. */
  flushInputQueue(): number {
    return this.#input.flush();
  }

  /** Frees the queued packets, and returns their number. */
  clearInputQueue(): number {
    return this.#input.clear(this.#closed ? 'closed' : 'inputCleared');
  }

  /** Tells the clients of a change in the controller. Returns false for an unknown type, or if not registered. */
  inputEvent(type: number, _data?: unknown): boolean {
    if (!EVENTS.has(type) || !this.isRegistered()) return false;
    if (type === k.kIONetworkEventTypeLinkUp) this.#carrier = true;
    else if (type === k.kIONetworkEventTypeLinkDown) this.#carrier = false;
    else if (type === k.kIONetworkEventTypeDLIL) this.#readParams();
    this.ifnetChanged();
    return true;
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
    if (this.#openers.size > 0 || !isOutputHandler(given)) return false;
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
    return this.#controller?.requestHandler(first, request, ...args) ?? kIOReturnNotAttached;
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
    setOwned(parameters, k.kIONetworkStatsKey, createNetworkStats(this.dataLink.traffic));
  }

  getInputFilterTapMode(): number {
    return this.#taps.modes.in;
  }

  getOutputFilterTapMode(): number {
    return this.#taps.modes.out;
  }

  /** In `kIOFilterTapModeExternal`, taps see only what the driver gives to `feedInputFilterTap`. */
  setInputFilterTapMode(mode: number): boolean {
    return this.#taps.setMode('in', mode);
  }

  /** In `kIOFilterTapModeExternal`, taps see only what the driver gives to `feedOutputFilterTap`. */
  setOutputFilterTapMode(mode: number): boolean {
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
    if (this.#controller) this.controllerWillChangePowerState(this.#controller, flags, stateNumber, policyMaker);
    return IOPMAckImplied;
  }

  override powerStateDidChangeTo(flags: number, stateNumber: number, policyMaker: IOService): IOReturn {
    if (this.#controller) this.controllerDidChangePowerState(this.#controller, flags, stateNumber, policyMaker);
    return IOPMAckImplied;
  }

  /** Called by IONetworkStack, once the interface has its unit number. */
  attachToDataLinkLayer(_options = 0, _parameter?: unknown): IOReturn {
    if (this.#controller === null) return kIOReturnNotAttached;
    if (this.isRegistered()) return kIOReturnStillOpen;
    if (!this.#readParams()) return kIOReturnError;
    this.#carrier = !isLinkDown(this.#controller.getLinkStatus());
    this.setName(this.name);
    this.setProperty(kIOBSDNameKey, this.name);
    this.setProperty(k.kIOPrimaryInterface, this.isPrimaryInterface());
    this.setInterfaceState(k.kIONetworkInterfaceRegisteredState);
    return this.#setEnabled(!(this.getInterfaceState() & k.kIONetworkInterfaceDisabledState));
  }

  /** Called by IONetworkStack. Disables the controller, and detaches all clients and taps. */
  detachFromDataLinkLayer(_options = 0, _parameter?: unknown): void {
    const error = this.#controller?.failure ?? null;
    this.setInterfaceState(0, k.kIONetworkInterfaceRegisteredState);
    this.removeProperty(kIOBSDNameKey);
    try {
      this.#setEnabled(false);
    } finally {
      this.clearInputQueue();
      this.dataLink.detachAll(error);
      this.#taps.detachAll();
    }
  }

  /** Makes an IONetworkUserClient for the type `kIONUCType`. The caller calls `clientClose`, and releases it. */
  override newUserClient(task: unknown, securityID: unknown, type: number): IOUserClientResult<IONetworkUserClient> {
    if (type !== k.kIONUCType) return { result: kIOReturnBadArgument, handler: null };
    const handler = new IONetworkUserClient();
    const opened = handler.initWithTask(task, securityID, type) && handler.attach(this) && this.open(handler);
    if (!opened) handler.terminate();
    return { result: opened ? kIOReturnSuccess : kIOReturnNotAttached, handler: initialized(handler, opened) };
  }

  /** @internal Adds a client, which shows in the registry under `name`. */
  attachClient(client: DataLinkClient, name: string): DataLink {
    this.#requireRegistered();
    return IONetworkClient.attach(this, client, name);
  }

  /** @internal Returns the function that removes the tap. */
  addTap(tap: PacketTap): () => void {
    this.#requireRegistered();
    return this.#taps.add(tap);
  }

  /** @internal Asks the controller and its queue for their IONetworkData objects. */
  collectParameters(): void {
    this.issueRequest(k.kRequestPublishParameters, this.#data);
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
  protected controllerWillChangePowerState(...[, flags]: PowerNotice): IOReturn {
    if (flags & kIOPMDeviceUsable) return kIOReturnSuccess;
    this.setInterfaceState(k.kIONetworkInterfaceDisabledState);
    this.#setEnabled(false);
    return kIOReturnSuccess;
  }

  /** After a state in which the device is usable: enables the controller and restarts traffic. */
  protected controllerDidChangePowerState(...[, flags]: PowerNotice): IOReturn {
    if (flags & kIOPMDeviceUsable && this.#setEnabled(this.isRegistered()) === kIOReturnSuccess) {
      this.setInterfaceState(0, k.kIONetworkInterfaceDisabledState);
    }
    return kIOReturnSuccess;
  }

  /** The first open also opens the controller. */
  protected override handleOpen(client: IOService, options: number, argument: unknown): boolean {
    const controller = this.#controller;
    if (this.#openers.has(client)) return true;
    const first = this.#openers.size === 0;
    if (controller === null || this.#closed || (first && !controller.open(this))) return false;
    if ((first && !this.controllerDidOpen(controller)) || !this.handleClientOpen(client, options, argument)) {
      if (first) this.#closeController(controller);
      return false;
    }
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

  /** @internal */
  protected override ifnetChanged(): void {
    const running = this.#enabled && !(this.getInterfaceState() & k.kIONetworkInterfaceDisabledState);
    const notRunning = this.isRegistered() ? 'disabled' : 'notRegistered';
    this.dataLink.update({
      name: this.name,
      type: this.linkType,
      address: this.#address,
      mtu: this.getMaxTransferUnit(),
      headerLength: this.getMediaHeaderLength(),
      features: this.#controller?.getFeatureSet() ?? 0,
      stopped: this.#closed ? 'closed' : running && this.isRegistered() ? null : notRunning,
      carrier: this.#carrier,
    });
    if (!this.#closed) this.filtersChanged();
  }

  #setEnabled(enabled: boolean): IOReturn {
    if (enabled === this.#enabled) return kIOReturnSuccess;
    this.#enabled = false;
    const status = this.issueRequest(enabled ? k.kRequestEnable : k.kRequestDisable);
    this.#enabled = enabled && status === kIOReturnSuccess;
    if (this.#closed && enabled) return kIOReturnNotAttached;
    this.setFlagsInt(this.#enabled ? k.IFF_UP | k.IFF_RUNNING : 0, k.IFF_UP | k.IFF_RUNNING);
    return status;
  }

  #readParams(): boolean {
    const params: IfnetParams = { name: '', unit: 0, type: 0, address: new Uint8Array(0) };
    if (!this.initIfnetParams(params)) return false;
    this.#address = Uint8Array.from(params.address);
    return true;
  }

  #adopt(controller: IONetworkController): void {
    controller.retain();
    this.#controller = controller;
    if (this.dataLink.output.handler === null) this.dataLink.route(controller.getOutputHandler());
  }

  #letGo(): void {
    const controller = this.#controller;
    this.#controller = null;
    this.dataLink.route(null);
    controller?.release();
  }

  #closeController(controller: IONetworkController): void {
    this.controllerWillClose(controller);
    controller.close(this);
  }

  #requireRegistered(): void {
    if (this.isRegistered() && !this.#closed) return;
    throw codedError('ENODEV', `The interface ${this.name} ${this.#closed ? 'is closed' : 'is not registered'}`);
  }
}
