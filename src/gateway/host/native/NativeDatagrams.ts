import { DatagramWord, EndpointWord, Epoll, IcmpErrorWord, TablePart, TableSize } from '../../../linux/SocketTable.js';
import { mbuf_concatenate, setFilled } from '../../../mbuf/chain.js';
import { Size as Cluster, type mbuf_t } from '../../../mbuf/layout.js';
import { mbuf_offset } from '../../../mbuf/mbuf.js';
import { allocate, isLow, release } from '../../../mbuf/pool.js';
import { IpAddress } from '../../../wire/IpAddress.js';
import { icmpErrorCode } from '../../../wire/icmp.js';
import { Size } from '../../limits.js';
import type { DatagramOwner, HostDatagrams, HostListener, HostRoute, IpFields } from '../HostNetwork.js';
import type { DatagramSender } from './DatagramSender.js';
import type { Poller, Watched } from './Poller.js';

/** The number of payload bytes that fit in a small cluster after the headroom for the guest's headers. */
const FIRST_LENGTH = Cluster.Small - Cluster.Headroom;

/** Scratch space that all sockets share: the clusters of the current batch, and the details of the current datagram. */
const smallClusters = new Int32Array(TableSize.Datagrams);
const largeClusters = new Int32Array(TableSize.Datagrams);
const localAddress = new IpAddress();
const from = { address: new IpAddress(), port: 0, zone: 0, local: null as IpAddress | null };
const fields = { ttl: 0, trafficClass: 0, dontFragment: false };

/**
 * A UDP or ping socket of the addon. On each event it receives one batch of datagrams straight into the mbuf pool. Any
 * datagram may be up to 64 KiB long, so each read scatters into a small cluster and a large one. The large cluster is
 * returned to the pool if the datagram did not need it.
 */
export class NativeDatagrams implements HostDatagrams, HostListener, Watched {
  #batchSize = 2;
  /** The number of datagrams that Linux has dropped at this socket's receive buffer, as last reported. */
  #drops = 0;
  #closed = false;

  constructor(
    private readonly poller: Poller,
    private readonly sender: DatagramSender,
    private readonly fd: number,
    private readonly owner: DatagramOwner,
  ) {
    poller.watch(fd, this);
  }

  get port(): number {
    return this.poller.native.localPort(this.fd);
  }

  send(payload: mbuf_t, to: HostRoute, header: IpFields): void {
    this.sender.add(this.fd, this.owner, payload, to, header);
  }

  close(): void {
    this.#closed = true;
    this.sender.flush();
    this.poller.closeSocket(this.fd);
  }

  ready(events: number): void {
    if (events & Epoll.Error) this.#receiveErrors();
    if (!this.#closed) this.#receive();
  }

  #receive(): void {
    const { table, native } = this.poller;
    const offered = this.#offerClusters();
    if (offered === 0) {
      // The pool is empty, so discard a datagram. Leaving it in the socket would make the event loop spin.
      table.words.fill(0, TablePart.Incoming, TablePart.Incoming + DatagramWord.Count);
      if (native.receiveDatagrams(1, this.fd) > 0) this.owner.dropped('noBuffers', 1);
      return;
    }
    const count = Math.max(0, native.receiveDatagrams(offered, this.fd));
    this.#batchSize = Math.min(TableSize.Datagrams, count === offered ? 2 * count : count + 2);
    // Release the clusters in reverse order, so that the pool hands out the same ones next time, still in the CPU
    // cache.
    for (let slot = offered - 1; slot >= 0; slot--) {
      const length = slot < count ? table.words[recordOf(slot) + DatagramWord.Result] : -1;
      const small = smallClusters[slot] as mbuf_t;
      const large = largeClusters[slot] as mbuf_t;
      if (length > FIRST_LENGTH) {
        setFilled(large, length - FIRST_LENGTH);
        mbuf_concatenate(small, large);
        continue;
      }
      release(large);
      if (length < 0) release(small);
      else setFilled(small, length);
    }
    for (let slot = 0; slot < count; slot++) this.#deliver(smallClusters[slot] as mbuf_t, recordOf(slot));
  }

  /** Allocates clusters for the next batch and lists them in the table. Returns the number of datagrams that fit. */
  #offerClusters(): number {
    const { words } = this.poller.table;
    let slot = 0;
    for (; slot < this.#batchSize && (slot === 0 || !isLow('largeClusters')); slot++) {
      const small = allocate(Cluster.Headroom, FIRST_LENGTH);
      const large = small === null ? null : allocate(0, Cluster.Large);
      if (small === null || large === null) {
        if (small !== null) release(small);
        break;
      }
      const at = recordOf(slot) + DatagramWord.Pieces;
      smallClusters[slot] = small;
      largeClusters[slot] = large;
      words[at] = mbuf_offset(small);
      words[at + 1] = FIRST_LENGTH;
      words[at + 2] = mbuf_offset(large);
      words[at + 3] = Cluster.Large;
    }
    return slot;
  }

  #deliver(payload: mbuf_t, at: number): void {
    const { table } = this.poller;
    const { words } = table;
    const drops = words[at + DatagramWord.Drops];
    if (drops !== this.#drops) this.owner.dropped('hostReceiveBufferFull', (drops - this.#drops) >>> 0);
    this.#drops = drops;
    table.readAddress(at + DatagramWord.Remote, from.address);
    from.port = words[at + DatagramWord.Remote + EndpointWord.Port];
    from.zone = words[at + DatagramWord.Remote + EndpointWord.Zone];
    const hasLocal = words[at + DatagramWord.Local + EndpointWord.Family] !== 0;
    from.local = hasLocal ? table.readAddress(at + DatagramWord.Local, localAddress) : null;
    fields.ttl = words[at + DatagramWord.Ttl];
    fields.trafficClass = words[at + DatagramWord.TrafficClass];
    this.owner.received(payload, from, fields);
  }

  #receiveErrors(): void {
    const { table, native } = this.poller;
    const word = (offset: number) => table.words[TablePart.Error + offset];
    const addressAt = (offset: number) => table.readAddress(TablePart.Error + offset, new IpAddress());
    for (let count = 0; count < TableSize.Datagrams && !this.#closed; count++) {
      const quote = Buffer.allocUnsafe(Size.IcmpQuote);
      const length = native.receiveError(quote, this.fd);
      if (length < 0) return;
      const address = addressAt(IcmpErrorWord.Remote);
      const sender =
        word(IcmpErrorWord.Offender + EndpointWord.Family) === 0 ? null : addressAt(IcmpErrorWord.Offender);
      const icmp = { type: word(IcmpErrorWord.Type), code: word(IcmpErrorWord.Code), sender };
      const code = icmpErrorCode(address.family, icmp.type, icmp.code);
      // A ping socket also receives ICMP redirects, which concern only the host machine.
      if (code === null) continue;
      const remote = { address, port: word(IcmpErrorWord.Remote + EndpointWord.Port), zone: 0 };
      const mtu = code === 'EMSGSIZE' ? word(IcmpErrorWord.Parameter) : 0;
      this.owner.failed({ remote, code, mtu, icmp, quote: quote.subarray(0, length) });
    }
  }
}

function recordOf(slot: number): number {
  return TablePart.Incoming + slot * DatagramWord.Count;
}
