import { ProcessHold } from '../../base/ProcessHold.js';
import { Offload } from '../../datalink/DataLink.js';
import { type IOReturn, kIOReturnNotReady, kIOReturnSuccess } from '../../iokit/IOReturn.js';
import type { IOService } from '../../iokit/IOService.js';
import { systemError } from '../../linux/errno.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { kIONetworkLinkActive, kIONetworkLinkValid } from '../../network/constants.js';
import { IOBasicOutputQueue } from '../../network/IOBasicOutputQueue.js';
import type { IONetworkInterface } from '../../network/IONetworkInterface.js';
import type { IOOutputQueue } from '../../network/IOOutputQueue.js';
import { DATA_LINK } from '../../network/internals.js';
import { BACK_END_NAMES, type IoBackEnd } from '../pump/back-ends.js';
import { DeviceEngine } from '../pump/DeviceEngine.js';
import { Pump } from '../pump/Pump.js';
import { VirtualController } from '../VirtualController.js';
import type { UdpCardOptions, UdpEnds } from './options.js';
import { UdpReceiver } from './UdpReceiver.js';
import { UdpTransmitter } from './UdpTransmitter.js';
import { UdpWire } from './UdpWire.js';

/** The output queue's capacity in packets. The queue fills only while the socket's send buffer is full. */
const QUEUE_CAPACITY = 256;
/** The interval at which the path MTU of each peer is read again. */
const REFRESH_MILLISECONDS = 10_000;

/** The driver of a UDP card. Its link is always up, because UDP does not report whether a peer is reachable. */
export class UdpController extends VirtualController {
  /** `io` and `localPort` are valid once the controller has started. */
  io: IoBackEnd = 'syscall';
  localPort = 0;

  readonly #ends: UdpEnds;
  readonly #options: UdpCardOptions;
  #wire: UdpWire | null = null;
  #pump: Pump | null = null;
  #engine: DeviceEngine | null = null;
  /** Keeps the process alive while the card is open, which the socket's own watcher does not do. */
  readonly #processHold = new ProcessHold();
  #refresh: NodeJS.Timeout | undefined;

  constructor(ends: UdpEnds, options: UdpCardOptions) {
    super(options);
    this.#ends = ends;
    this.#options = options;
  }

  /** Binds the socket. On failure, it throws a coded error that gives the cause and the remedy. */
  override start(provider: IOService): boolean {
    if (!super.start(provider)) return false;
    const { local, peers } = this.#ends;
    const wire = new UdpWire(this.#ends, this.#options);
    this.#wire = wire;
    try {
      this.#pump = Pump.choose(wire.socket.fd, local.text, this.#options).pump;
    } catch (error) {
      this.#closeSocket();
      throw error;
    }
    this.io = this.#pump.kind;
    this.localPort = wire.socket.localPort;
    this.#refresh = setInterval(() => {
      for (const peer of wire.peers) peer.refresh();
    }, REFRESH_MILLISECONDS).unref();
    this.keepAlive(true);
    this.setProperty('LocalAddress', local.text.replace(/\d+$/, String(this.localPort)));
    this.setProperty('RemoteAddress', peers.map(({ text }) => text).join(' '));
    if (wire.vni !== undefined) this.setProperty('VNI', wire.vni, 32);
    return true;
  }

  override getModelString(): string {
    return this.#options.vni === undefined ? 'UDP' : 'VXLAN';
  }

  override getInfoString(): string {
    return BACK_END_NAMES[this.io];
  }

  override getFeatureSet(): number {
    return this.#wire?.offload ? Offload.All : 0;
  }

  override outputPacket(packet: mbuf_t): number {
    return this.#engine === null ? super.outputPacket(packet) : this.#engine.transmit(packet);
  }

  /** Sets whether the open socket keeps the process alive. */
  keepAlive(keep: boolean): void {
    this.#processHold.set(keep && this.#refresh !== undefined);
  }

  override stop(provider: IOService): void {
    super.stop(provider);
    this.#closeSocket();
  }

  protected override allocateOutputQueue(): IOOutputQueue | null {
    return IOBasicOutputQueue.withTarget(this, QUEUE_CAPACITY);
  }

  protected override enable(netif: IONetworkInterface): IOReturn {
    const [workLoop, queue, pump, wire] = [this.getWorkLoop(), this.getOutputQueue(), this.#pump, this.#wire];
    if (workLoop === null || queue === null || pump === null || wire === null) return kIOReturnNotReady;
    const engine = new DeviceEngine({
      owner: this,
      workLoop,
      pump,
      netif,
      queue,
      descriptor: wire.socket.native,
      receiver: new UdpReceiver(wire, netif),
      transmitter: new UdpTransmitter(wire, netif),
      busyPoll: this.#options.busyPoll ?? false,
      reads: false,
      failed: (errno) => this.fail(systemError(errno, `read ${netif.name}`)),
    });
    this.#engine = engine;
    wire.netif = netif;
    wire.startReading = () => engine.startReading();
    wire.port.chooseReader();
    netif[DATA_LINK].traffic.collect = () => netif.countDrop('kernelQueue', wire.port.claimDrops(wire.socket));
    queue.start();
    this.setLinkStatus(kIONetworkLinkValid | kIONetworkLinkActive);
    return kIOReturnSuccess;
  }

  protected override disable(netif: IONetworkInterface): IOReturn {
    this.#engine?.stop();
    this.#engine = null;
    if (this.#wire !== null) this.#wire.startReading = null;
    this.#wire?.port.chooseReader();
    netif[DATA_LINK].traffic.collect?.();
    return kIOReturnSuccess;
  }

  #closeSocket(): void {
    clearInterval(this.#refresh);
    this.#refresh = undefined;
    this.keepAlive(false);
    this.#pump?.release();
    this.#wire?.close();
    this.#pump = this.#wire = null;
  }
}
