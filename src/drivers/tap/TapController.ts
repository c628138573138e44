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

/**
 * The output queue's capacity in packets. It fills only while the device's send buffer, by default unlimited, is full.
 */
const QUEUE_CAPACITY = 256;

/**
 * The delay before the Linux side's settings are read again, after a read failed for lack of file descriptors or
 * memory.
 */
const LOOK_AGAIN_MILLISECONDS = 100;

const TCP_FEATURES = kIONetworkFeaturePartialChecksum | kIONetworkFeatureTSOIPv4 | kIONetworkFeatureTSOIPv6;
const FEATURES = { none: 0, tcp: TCP_FEATURES, 'tcp+udp': TCP_FEATURES | kIONetworkFeatureUDPSegmentation };

/**
 * The driver of a Linux TAP device. The device acts as the cable, and the Linux interface as the host at its other end.
 * Most programs call {@link openTap} instead of constructing this class. The methods are defined in the order in which
 * the networking family calls them.
 */
export class TapController extends IOEthernetController {
  /** @internal The back end in use, and the error with which each faster back end was refused. */
  [BACK_END]: { io: IoBackEnd; refusals: Refusals } = { io: 'syscall', refusals: {} };

  readonly #options: TapOptions;
  #device: TunDevice | null = null;
  #pump: Pump | null = null;
  #engine: DeviceEngine | null = null;
  #kernelDrops: KernelDrops | null = null;
  #keepAlive = true;
  /**
   * The last arguments of `setLinkStatus`, which give the card's own status. They are reported again when the Linux
   * side changes.
   */
  #own: Parameters<TapController['setLinkStatus']> = [0];
  readonly #cable = { isPlugged: true };
  #lookAgain: NodeJS.Timeout | undefined;

  /** Stores the options. They are checked, and the device is opened, when the controller starts. */
  constructor(options: TapOptions = {}) {
    super();
    this.#options = options;
  }

  /** @internal */
  protected get [KIND](): 'tap' | 'tun' {
    return 'tap';
  }

  /** @internal The open device. It throws `ENODEV` once the device is closed. */
  get [DEVICE](): TunDevice {
    if (this.#device === null) throw failure('ENODEV', 'The device is closed', 'Open it again.');
    return this.#device;
  }

  /**
   * Opens the device and configures the Linux side. On failure, it throws a coded error that gives the cause and the
   * remedy.
   */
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
    // Only Linux's default queue length is replaced. Any other length was chosen by the device's owner, and so is the
    // length of a device that was passed as `fd`.
    const unchosen = !device.adopted && device.link.queueLength === QueueLength.Linux;
    if (queueLength !== undefined) device.setQueueLength(queueLength);
    else if (unchosen) device.suggestQueueLength(QueueLength.Default);
    if (up ?? (device.created || device.mayConfigure())) device.bringUp();
    else if (up === undefined && !device.link.up)
      logger?.warn({ device: device.name }, 'The link is down until root sets it up');
    for (const address of hostAddresses) device.addAddress(hostAddress(address));
    // This comes last, so that a failure above leaves no persistent device behind.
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
    // Only the first `enable` turns the carrier on, so that `setCarrier(false)` survives sleep and wake. A card that
    // joins other users of a device keeps the carrier as they have set it.
    const plugged = !device.joined || device.link.carrier;
    if (this.#own[0] === 0) this.setLinkStatus(kIONetworkLinkValid | (plugged ? kIONetworkLinkActive : 0));
    return kIOReturnSuccess;
  }

  override outputPacket(packet: mbuf_t): number {
    return this.#engine === null ? super.outputPacket(packet) : this.#engine.transmit(packet);
  }

  /**
   * Sets the card's own link status, which controls the carrier that Linux sees. The interface reports an active link
   * only while the Linux side is also up.
   */
  protected override setLinkStatus(
    status: number,
    speed = 0n,
    activeMedium: IONetworkMedium | null = null,
    data: OSData | null = null,
  ): boolean {
    const isPluggedIn = (status & kIONetworkLinkActive) !== 0 && !this.#cable.isPlugged && this.#own[0] !== 0;
    // Discard the frames that Linux queued while the carrier was off, so that they do not arrive late.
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

  /** Turns the carrier that Linux sees on or off, like plugging in or pulling out a cable. */
  setCarrier(on: boolean): void {
    this.setLinkStatus(kIONetworkLinkValid | (on ? kIONetworkLinkActive : 0));
  }

  /** Sets the MTU of the Linux side, in bytes. It throws a coded error if Linux refuses the change. */
  protected override setMaxTransferUnit(mtu: number): IOReturn {
    this[DEVICE].setMtu(mtu);
    return kIOReturnSuccess;
  }

  /** @internal Sets whether the open device keeps the process alive. */
  [KEEP_ALIVE](keep: boolean): void {
    this.#keepAlive = keep;
    this.#device?.native.keepAlive(Number(keep));
  }

  /**
   * Handles netlink events for any link. This device may have been reconfigured, moved to another namespace or deleted.
   */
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
