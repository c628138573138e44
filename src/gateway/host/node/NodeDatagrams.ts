import type { RemoteInfo, Socket } from 'node:dgram';
import { mbuf_copydata, mbuf_frombytes } from '../../../mbuf/copy.js';
import type { mbuf_t } from '../../../mbuf/layout.js';
import { mbuf_freem } from '../../../mbuf/mbuf.js';
import { DEFAULT_TTL } from '../../../stack/ip/IpPath.js';
import { unmap } from '../../../wire/addresses.js';
import { IpAddress } from '../../../wire/IpAddress.js';
import { Size } from '../../limits.js';
import { flowErrorCode } from '../errors.js';
import type { DatagramOwner, HostDatagrams, HostEndpoint, HostListener, HostRoute } from '../HostNetwork.js';

/** The IP header fields that are assumed for every received datagram, because `dgram` does not report the real ones. */
const FIELDS = { ttl: DEFAULT_TTL, trafficClass: 0, dontFragment: false };
const NO_QUOTE = new Uint8Array(0);

/** Parses an address as `net` and `dgram` format it, which may be IPv4-mapped or have a `%zone` suffix. */
export function parseHostEndpoint(text: string, port: number): HostEndpoint {
  const [address, zone = 0] = text.split('%');
  return { address: unmap(IpAddress.parse(address)), port, zone };
}

/** The base class of `ConnectedDatagrams` and `BoundDatagrams`, which wraps a `dgram` socket. */
abstract class NodeDatagrams implements HostDatagrams {
  protected closed = false;

  constructor(
    protected readonly socket: Socket,
    protected readonly owner: DatagramOwner,
  ) {
    socket.on('message', (message, from) => this.#receive(message, from));
    socket.on('listening', () => {
      try {
        socket.setRecvBufferSize(Size.DatagramBuffer);
      } catch {
        // If the system refuses this size, the socket keeps the default size.
      }
    });
  }

  /** The number of bytes that are queued in this process and have not reached the kernel yet. */
  protected get queued(): number {
    return this.socket.getSendQueueSize();
  }

  protected abstract transmit(message: Buffer, to: HostRoute): void;

  send(payload: mbuf_t, to: HostRoute): void {
    if (this.queued < Size.QueuedInNode) this.transmit(mbuf_copydata(payload), to);
    else this.owner.dropped('hostQueueFull', 1);
    mbuf_freem(payload);
  }

  close(): void {
    this.closed = true;
    this.socket.close();
  }

  protected fail(remote: HostEndpoint, error: unknown): void {
    if (!this.closed) this.owner.failed({ remote, code: flowErrorCode(error), mtu: 0, icmp: null, quote: NO_QUOTE });
  }

  #receive(message: Buffer, { address, port }: RemoteInfo): void {
    const payload = mbuf_frombytes(message);
    if (payload === null) this.owner.dropped('noBuffers', 1);
    else this.owner.received(payload, { ...parseHostEndpoint(address, port), local: null }, FIELDS);
  }
}

/** A UDP socket for one peer. It is connected, because `dgram` reports a closed port only to a connected socket. */
export class ConnectedDatagrams extends NodeDatagrams {
  #state: 'unconnected' | 'connecting' | 'connected' = 'unconnected';
  #peer: HostEndpoint | null = null;
  #waiting: Buffer[] = [];
  #waitingBytes = 0;

  constructor(socket: Socket, owner: DatagramOwner) {
    super(socket, owner);
    socket.on('error', (error) => this.#failed(error));
    socket.on('connect', () => {
      this.#state = 'connected';
      for (const message of this.#takeWaiting()) this.#sendNow(message);
    });
  }

  protected override get queued(): number {
    return super.queued + this.#waitingBytes;
  }

  protected transmit(message: Buffer, to: HostRoute): void {
    if (this.#state === 'connected') {
      this.#sendNow(message);
      return;
    }
    this.#waiting.push(message);
    this.#waitingBytes += message.length + Size.DatagramOverhead;
    if (this.#state === 'connecting') return;
    this.#state = 'connecting';
    this.#peer = to;
    try {
      this.socket.connect(to.port, `${to.address}`);
    } catch (error) {
      this.#failed(error);
    }
  }

  #sendNow(message: Buffer): void {
    this.socket.send(message, (error) => error && this.#failed(error));
  }

  #takeWaiting(): Buffer[] {
    this.#waitingBytes = 0;
    return this.#waiting.splice(0);
  }

  #failed(error: unknown): void {
    const peer = this.#peer;
    if (this.closed || peer === null) return;
    const lost = this.#state === 'connecting' ? this.#takeWaiting().length : 1;
    // The source address that `connect` chose may have been removed, so the next datagram connects again.
    const isStale =
      this.#state === 'connected' && ['ENETUNREACH', 'EADDRNOTAVAIL', 'EINVAL'].includes(flowErrorCode(error));
    if (isStale) this.socket.disconnect();
    if (isStale || this.#state === 'connecting') this.#state = 'unconnected';
    for (let count = 0; count < lost; count++) this.fail(peer, error);
  }
}

/** A socket on a published port, for any peer. */
export class BoundDatagrams extends NodeDatagrams implements HostListener {
  get port(): number {
    return this.socket.address().port;
  }

  protected transmit(message: Buffer, to: HostRoute): void {
    const isMapped = to.address.family === 4 && this.socket.address().family === 'IPv6';
    const address = `${isMapped ? '::ffff:' : ''}${to.address}${to.zone ? `%${to.zone}` : ''}`;
    this.socket.send(message, to.port, address, (error) => error && this.fail(to, error));
  }
}
