import { type CodedError, failure } from '../../base/errors.js';
import { type IOReturn, kIOReturnNotReady, kIOReturnSuccess } from '../../iokit/IOReturn.js';
import type { IOService } from '../../iokit/IOService.js';
import type { OSData } from '../../libkern/OSData.js';
import { check, Errno, systemError } from '../../linux/errno.js';
import { TunDevice } from '../../linux/TunDevice.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import {
  kIOEthernetCRCSize,
  kIONetworkFeaturePartialChecksum,
  kIONetworkFeatureTSOIPv4,
  kIONetworkFeatureTSOIPv6,
  kIONetworkFeatureUDPSegmentation,
  kIONetworkLinkActive,
  kIONetworkLinkValid,
} from '../../network/constants.js';
import { IOBasicOutputQueue } from '../../network/IOBasicOutputQueue.js';
import { IOEthernetController } from '../../network/IOEthernetController.js';
import type { IONetworkInterface } from '../../network/IONetworkInterface.js';
import type { IONetworkMedium } from '../../network/IONetworkMedium.js';
import type { IOOutputQueue } from '../../network/IOOutputQueue.js';
import { Mtu } from '../../network/ifnet.js';
import { Ethernet, parseStationMac } from '../../wire/ethernet.js';
import { BACK_END_NAMES, type IoBackEnd, type Refusals } from '../pump/back-ends.js';
import { DeviceEngine } from '../pump/DeviceEngine.js';
import { Pump } from '../pump/Pump.js';
import { BACK_END, DEVICE, KEEP_ALIVE, KIND, NETLINK } from './internals.js';
import { KernelDrops } from './KernelDrops.js';
import { checkOptions, hostAddress, QueueLength, type TapOptions } from './options.js';
import { TapReceiver } from './TapReceiver.js';
import { TapTransmitter } from './TapTransmitter.js';

/** The queue fills only while the device's send buffer is full, and by default that buffer has no limit. */
const QUEUE_CAPACITY = 256;

/** How soon reading the Linux side's settings is tried again, after it failed for want of descriptors or memory. */
const LOOK_AGAIN_MILLISECONDS = 100;

const TCP_FEATURES = kIONetworkFeaturePartialChecksum | kIONetworkFeatureTSOIPv4 | kIONetworkFeatureTSOIPv6;
const FEATURES = { none: 0, tcp: TCP_FEATURES, 'tcp+udp': TCP_FEATURES | kIONetworkFeatureUDPSegmentation };

/**
 * The driver of a Linux TAP device. The device is the wire, and the Linux interface is the host at its far end.
 * The methods stand in the order in which the family calls them.
 */
export class TapController extends IOEthernetController {
  /** @internal The back end in use, and why each faster one is not. */
  [BACK_END]: { io: IoBackEnd; refusals: Refusals } = { io: 'syscall', refusals: {} };

  readonly #options: TapOptions;
  #device: TunDevice | null = null;
  #pump: Pump | null = null;
  #engine: DeviceEngine | null = null;
  #kernelDrops: KernelDrops | null = null;
  #keepAlive = true;
  /** The last arguments of `setLinkStatus`. They are reported again whenever the Linux side changes. */
  #own: Parameters<TapController['setLinkStatus']> = [0];
  readonly #cable = { isPlugged: true };
  #lookAgain: NodeJS.Timeout | undefined;

  constructor(options: TapOptions = {}) {
    super();
    this.#options = options;
  }

  /** @internal */
  protected get [KIND](): 'tap' | 'tun' {
    return 'tap';
  }

  /** @internal Throws once the device is closed. */
  get [DEVICE](): TunDevice {
    if (this.#device === null) throw failure('ENODEV', 'The device is closed', 'Open it again.');
    return this.#device;
  }

  /** Opens the device and sets the Linux side up. Throws, with the cause and the remedy, if that fails. */
  override start(provider: IOService): boolean {
    const kind = this[KIND];
    checkOptions(this.#options, kind);
    if (!super.start(provider)) return false;
    const { name = `${kind}%d`, mode = 'auto', multiQueue = false, offload = true, fd } = this.#options;
    const device = new TunDevice({ kind, name, mode, multiQueue, offload }, fd, Reflect.get(this.#options, NETLINK));
    this.#device = device;
    try {
      const { pump, refusals } = Pump.choose(device.fd, device.name, this.#options);
      this.#pump = pump;
      this[BACK_END] = { io: pump.kind, refusals };
      check(device.native.watchLinks(this.#onLinkNews), `watch ${device.name}`);
      this.#configure(device);
    } catch (error) {
      this.#closeDevice();
      throw error;
    }
    return true;
  }

  #configure(device: TunDevice): void {
    const { mtu, queueLength, up, hostAddresses = [], logger } = this.#options;
    if (mtu !== undefined) device.setMtu(mtu);
    // Any other length is the owner's choice, and so is that of a device whose descriptor we were given.
    const unchosen = !device.adopted && device.link.queueLength === QueueLength.Linux;
    if (queueLength !== undefined) device.setQueueLength(queueLength);
    else if (unchosen) device.suggestQueueLength(QueueLength.Default);
    if (up ?? (device.created || device.mayConfigure())) device.bringUp();
    else if (up === undefined && !device.link.up)
      logger?.warn({ device: device.name }, 'The link is down until root sets it up');
    for (const address of hostAddresses) device.addAddress(hostAddress(address));
    // Last, so that a failure above leaves no persistent device behind.
    device.setLasting(this.#options);
  }

  override getVendorString(): string {
    return 'tapkit';
  }

  override getModelString(): string {
    return `Linux ${this[KIND].toUpperCase()}`;
  }

  override getInfoString(): string {
    return BACK_END_NAMES[this[BACK_END].io];
  }

  override getFeatureSet(): number {
    return FEATURES[this.#device?.offloads ?? 'none'];
  }

  override getHardwareAddress(): Uint8Array | null {
    const { mac } = this.#options;
    return mac === undefined ? super.getHardwareAddress() : parseStationMac(mac);
  }

  override getMaxPacketSize(): number {
    return Mtu.Most + Ethernet.HeaderLength + kIOEthernetCRCSize;
  }

  protected override allocateOutputQueue(): IOOutputQueue | null {
    return IOBasicOutputQueue.withTarget(this, QUEUE_CAPACITY);
  }

  protected override configureNetworkInterface(netif: IONetworkInterface): boolean {
    const { name, link } = this[DEVICE];
    this.#kernelDrops ??= new KernelDrops(this[DEVICE], netif);
    return super.configureNetworkInterface(netif) && netif.setInterfaceName(name) && netif.setMaxTransferUnit(link.mtu);
  }

  protected override enable(netif: IONetworkInterface): IOReturn {
    const workLoop = this.getWorkLoop();
    const queue = this.getOutputQueue();
    const pump = this.#pump;
    if (workLoop === null || queue === null || pump === null) return kIOReturnNotReady;
    const device = this[DEVICE];
    this.#engine ??= new DeviceEngine({
      owner: this,
      workLoop,
      pump,
      netif,
      queue,
      descriptor: device.native,
      receiver: new TapReceiver(device, netif, this.#cable),
      transmitter: new TapTransmitter(device, netif),
      busyPoll: this.#options.busyPoll ?? false,
      failed: (errno) =>
        this.fail(errno === -Errno.Gone ? device.goneError() : systemError(errno, `read ${device.name}`)),
    });
    this[KEEP_ALIVE](this.#keepAlive);
    queue.start();
    // Only the first enable raises the link, so that `setCarrier(false)` outlasts sleep.
    // A card that joins others on a device takes the carrier as they have left it.
    const plugged = !device.joined || device.link.carrier;
    if (this.#own[0] === 0) this.setLinkStatus(kIONetworkLinkValid | (plugged ? kIONetworkLinkActive : 0));
    return kIOReturnSuccess;
  }

  override outputPacket(packet: mbuf_t): number {
    return this.#engine === null ? super.outputPacket(packet) : this.#engine.transmit(packet);
  }

  /** Our end's status drives the carrier that Linux sees. The link is active while the Linux side is up as well. */
  protected override setLinkStatus(
    status: number,
    speed = 0n,
    activeMedium: IONetworkMedium | null = null,
    data: OSData | null = null,
  ): boolean {
    const isPluggedIn = (status & kIONetworkLinkActive) !== 0 && !this.#cable.isPlugged && this.#own[0] !== 0;
    // What Linux has sent while the cable was out must not arrive now.
    if (isPluggedIn) this.getNetworkInterfaces()[0]?.countDrop('linkDown', this.#device?.native.discardInput() ?? 0);
    this.#own = [status, speed, activeMedium, data];
    this.#device?.setCarrier((status & kIONetworkLinkActive) !== 0);
    return this.#reportLink();
  }

  #reportLink(): boolean {
    const [status, ...rest] = this.#own;
    this.#cable.isPlugged = (status & kIONetworkLinkActive) !== 0;
    return super.setLinkStatus(this.#device?.link.up ? status : status & ~kIONetworkLinkActive, ...rest);
  }

  /** Plugs the cable in, or pulls it out. */
  setCarrier(on: boolean): void {
    this.setLinkStatus(kIONetworkLinkValid | (on ? kIONetworkLinkActive : 0));
  }

  /** Throws if Linux refuses. */
  protected override setMaxTransferUnit(mtu: number): IOReturn {
    this[DEVICE].setMtu(mtu);
    return kIOReturnSuccess;
  }

  /** @internal Whether the open device keeps the process alive. */
  [KEEP_ALIVE](keep: boolean): void {
    this.#keepAlive = keep;
    this.#device?.native.keepAlive(Number(keep));
  }

  /** Called for netlink news of any link. Ours may have been reconfigured, moved to another namespace or deleted. */
  readonly #onLinkNews = (): void => {
    const device = this.#device;
    if (device?.native.linkChanged(device.link.index)) this.#followLink(device);
  };

  #followLink(device: TunDevice): void {
    clearTimeout(this.#lookAgain);
    try {
      device.refresh();
    } catch (error) {
      if ((error as CodedError).code === 'ENODEV') this.fail(error as CodedError);
      else this.#lookAgain = setTimeout(() => this.#followLink(device), LOOK_AGAIN_MILLISECONDS).unref();
      return;
    }
    if (!device.link.up) this.#engine?.linkWentDown();
    // The carrier belongs to the device, and another of its users may have changed it.
    if (device.carrierChanged() && this.#own[0] !== 0) {
      this.#own[0] = device.link.carrier ? this.#own[0] | kIONetworkLinkActive : this.#own[0] & ~kIONetworkLinkActive;
    }
    this.#reportLink();
    for (const netif of this.getNetworkInterfaces()) netif.setMaxTransferUnit(device.link.mtu);
  }

  protected override disable(): IOReturn {
    this.#engine?.stop();
    this.#engine = null;
    return kIOReturnSuccess;
  }

  override stop(provider: IOService): void {
    super.stop(provider);
    this.#closeDevice();
  }

  #closeDevice(): void {
    this.#pump?.release();
    this.#pump = null;
    clearTimeout(this.#lookAgain);
    this.#kernelDrops?.stop();
    this.#kernelDrops = null;
    this.#device?.close();
    this.#device = null;
  }
}
