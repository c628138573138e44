// An Ethernet driver whose wire is a MessagePort. Two such cards ping each other; no privilege is needed.
import {
  createStack,
  IOBasicOutputQueue,
  IOEthernetController,
  IOInterruptEventSource,
  kInputOptionQueuePacket,
  kIONetworkLinkActive,
  kIONetworkLinkValid,
  kIOOQReturnStall,
  kIOOQReturnSuccess,
  kIOReturnSuccess,
  mbuf_copyback,
  mbuf_copydata,
  mbuf_pkthdr_len,
  startController,
} from 'tapkit';

/** The number of frames that a card may send before the other card acknowledges them. */
const WINDOW = 16;

class PortController extends IOEthernetController {
  #port;
  /** @type {import('tapkit').IONetworkInterface | null} */
  #netif = null;
  /** @type {IOInterruptEventSource | null} */
  #interrupt = null;
  #credit = WINDOW;
  #received = 0;

  /** @param {import('node:worker_threads').MessagePort} port */
  constructor(port) {
    super();
    this.#port = port;
  }

  get stalls() {
    return this.getOutputQueue()?.getStallCount();
  }

  allocateOutputQueue() {
    return IOBasicOutputQueue.withTarget(this, 256);
  }

  /** @param {import('tapkit').IONetworkInterface} netif */
  enable(netif) {
    this.#netif = netif;
    this.#interrupt = IOInterruptEventSource.interruptEventSource(this, () => this.#endBatch());
    this.getWorkLoop()?.addEventSource(this.#interrupt);
    this.#port.on('message', (message) => this.#receive(message));
    this.#port.on('close', () => this.fail(new Error(`The cable of ${netif.name} was cut`)));
    this.getOutputQueue()?.start();
    this.setLinkStatus(kIONetworkLinkValid | kIONetworkLinkActive, 1_000_000_000n);
    return kIOReturnSuccess;
  }

  disable() {
    this.#port.removeAllListeners().close();
    if (this.#interrupt !== null) this.getWorkLoop()?.removeEventSource(this.#interrupt);
    this.#interrupt?.release();
    return kIOReturnSuccess;
  }

  /** @param {import('tapkit').mbuf_t} packet */
  outputPacket(packet) {
    // Stall when the window is full. The output queue keeps the packet, and offers it again after service().
    if (this.#credit === 0) return kIOOQReturnStall;
    this.#credit--;
    this.#port.postMessage(mbuf_copydata(packet, 0, new Uint8Array(mbuf_pkthdr_len(packet))));
    this.freePacket(packet);
    return kIOOQReturnSuccess;
  }

  /** @param {Uint8Array | number} message A frame, or the number of frames that the other card acknowledges. */
  #receive(message) {
    if (typeof message === 'number') {
      this.#credit += message;
      this.getOutputQueue()?.service();
      return;
    }
    const packet = this.allocatePacket(message.length);
    if (packet === null) {
      this.#netif?.countDrop('noBuffers');
    } else {
      mbuf_copyback(packet, 0, message);
      this.#netif?.inputPacket(packet, 0, kInputOptionQueuePacket);
    }
    this.#received++;
    this.#interrupt?.interruptOccurred();
  }

  #endBatch() {
    this.#port.postMessage(this.#received);
    this.#received = 0;
    this.#netif?.flushInputQueue();
  }
}

const { port1, port2 } = new MessageChannel();
const left = startController(new PortController(port1));
const right = startController(new PortController(port2));
const stack = await createStack(left.interface, { addresses: ['10.0.0.1/24'] });
await createStack(right.interface, { addresses: ['10.0.0.2/24'] });

// This ping is sent as 41 fragments. That is more than the window, so the driver stalls.
const reply = await stack.ping('10.0.0.2', { size: 60_000 });
console.log(`${reply.bytes} bytes from ${reply.address}`);
console.log(`${left.name} stalled ${left.controller.stalls} times`, left.counters());

right.on('error', (error) => console.log(error.message));
await left.close();
