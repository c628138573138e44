import { Work } from '../../../base/dispatch.js';
import { Errno, errorName } from '../../../linux/errno.js';
import { DatagramWord, EndpointWord, TablePart, TableSize } from '../../../linux/SocketTable.js';
import { countPieces } from '../../../mbuf/chain.js';
import { mbuf_copydata, mbuf_dup } from '../../../mbuf/copy.js';
import type { mbuf_t } from '../../../mbuf/layout.js';
import { mbuf_freem, mbuf_len, mbuf_next, mbuf_offset, mbuf_pkthdr_len } from '../../../mbuf/mbuf.js';
import { Size } from '../../limits.js';
import type { DatagramOwner, HostRoute, IpFields } from '../HostNetwork.js';
import type { Poller } from './Poller.js';

/**
 * Collects the outgoing datagrams of all sockets while a batch of frames is handled, and then sends them straight from
 * the mbuf pool with one call into the addon.
 */
export class DatagramSender {
  readonly #payloads = new Int32Array(TableSize.Datagrams);
  readonly #owners: DatagramOwner[] = [];
  readonly #routes: HostRoute[] = [];
  readonly #work = new Work(() => this.flush());
  #count = 0;

  constructor(private readonly poller: Poller) {}

  /** Queues a datagram, and takes ownership of `payload`. `to` must not change until the next flush. */
  add(fd: number, owner: DatagramOwner, payload: mbuf_t, to: HostRoute, fields: IpFields): void {
    const first = inTwoPieces(payload);
    if (first === null) {
      owner.dropped('noBuffers', 1);
      return;
    }
    const { table } = this.poller;
    const { words } = table;
    const second = mbuf_next(first);
    const index = this.#count++;
    const at = TablePart.Outgoing + index * DatagramWord.Count;
    words[at + DatagramWord.Fd] = fd;
    table.setEndpoint(at + DatagramWord.Remote, to.address, to.port, Number(to.zone));
    if (to.local === null) words[at + DatagramWord.Local + EndpointWord.Family] = 0;
    else table.setEndpoint(at + DatagramWord.Local, to.local, 0, 0);
    words[at + DatagramWord.Ttl] = fields.ttl;
    words[at + DatagramWord.TrafficClass] = fields.trafficClass;
    words[at + DatagramWord.DontFragment] = Number(fields.dontFragment);
    words[at + DatagramWord.Pieces] = mbuf_offset(first);
    words[at + DatagramWord.Pieces + 1] = mbuf_len(first);
    words[at + DatagramWord.Pieces + 2] = second === null ? 0 : mbuf_offset(second);
    words[at + DatagramWord.Pieces + 3] = second === null ? 0 : mbuf_len(second);
    this.#payloads[index] = first;
    this.#owners[index] = owner;
    this.#routes[index] = to;
    if (this.#count === TableSize.Datagrams) this.flush();
    else this.#work.raise();
  }

  flush(): void {
    const { poller } = this;
    const count = this.#count;
    if (count === 0) return;
    this.#count = 0;
    const status = poller.native.sendDatagrams(count);
    for (let index = 0; index < count; index++) {
      const result =
        status || poller.table.words[TablePart.Outgoing + index * DatagramWord.Count + DatagramWord.Result];
      if (result < 0) this.#report(index, result);
      mbuf_freem(this.#payloads[index] as mbuf_t);
    }
    poller.pollSoon();
  }

  #report(index: number, result: number): void {
    const { table, native } = this.poller;
    const owner = this.#owners[index];
    const remote = this.#routes[index];
    const payload = this.#payloads[index] as mbuf_t;
    if (result === -Errno.Again) {
      owner.dropped('hostQueueFull', 1);
      return;
    }
    table.setEndpoint(TablePart.Endpoint, remote.address, remote.port, Number(remote.zone));
    const mtu = result === -Errno.MessageSize ? Math.max(0, native.pathMtu()) : 0;
    const quote = mbuf_copydata(payload, 0, new Uint8Array(Math.min(Size.IcmpQuote, mbuf_pkthdr_len(payload))));
    owner.failed({ remote, code: errorName(result), mtu, icmp: null, quote });
  }
}

/**
 * Returns the packet in at most two mbufs, which is all that the addon's table can describe. A longer chain, such as a
 * reassembled datagram, is copied and freed. Returns null if the pool has no room for the copy.
 */
function inTwoPieces(packet: mbuf_t): mbuf_t | null {
  if (countPieces(packet) <= 2) return packet;
  const copy = mbuf_dup(packet);
  mbuf_freem(packet);
  return copy;
}
