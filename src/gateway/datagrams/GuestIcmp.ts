import { mbuf_copydata } from '../../mbuf/copy.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { IP } from '../../sockets/internals.js';
import { sendIcmp } from '../../stack/icmp/send.js';
import { IpPath } from '../../stack/ip/IpPath.js';
import { viewOf } from '../../wire/bytes.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import { buildIcmp, buildIcmpError, type IcmpErrorKind, REFUSALS, type RefusalCode } from '../../wire/icmp.js';
import { buildQuote } from '../../wire/ip-header.js';
import { refusalFor } from '../host/errors.js';
import type { DatagramError } from '../host/HostNetwork.js';
import { Size } from '../limits.js';
import { type Network, shownAddress } from '../networks.js';
import type { RelayParts } from '../RelayParts.js';
import type { DatagramEnds, DatagramProtocol } from './protocols.js';

/** Sends guests ICMP errors about their datagrams: both the gateway's own errors and those from the outside network. */
export class GuestIcmp {
  readonly #path: IpPath;

  constructor(
    private readonly parts: RelayParts,
    private readonly protocol: DatagramProtocol,
  ) {
    this.#path = new IpPath(parts.stack[IP]);
  }

  /** Tells the guest that its datagram was refused. The caller still owns `payload`. */
  refuse(ends: DatagramEnds, code: RefusalCode, payload: mbuf_t): void {
    this.#complain(ends, null, REFUSALS[code], 0, startOf(payload));
  }

  /** Tells the guest that its datagram's TTL ran out at the gateway. The caller still owns `payload`. */
  expire(ends: DatagramEnds, payload: mbuf_t): void {
    this.#complain(ends, null, 'ttlExceeded', 0, startOf(payload));
  }

  /** Passes an error from the host side on to the guest, with its type, code, MTU and sender (RFC 5508, REQ-4). */
  relay(ends: DatagramEnds, { remote, code, mtu, icmp, quote }: DatagramError): void {
    const isFromPeer = icmp?.sender?.equals(remote.address) ?? code === 'ECONNREFUSED';
    const sender = isFromPeer ? ends.peerAddress : this.#shown(ends, icmp?.sender ?? null);
    const isSameFamily = remote.address.family === ends.guestAddress.family;
    if (code === 'EMSGSIZE') {
      // The MTU of a path of the other IP version does not apply to the guest's packets, whose headers differ in size.
      if (isSameFamily && mtu > 0) this.#complain(ends, sender, 'tooBig', mtu, quote);
    } else if (icmp !== null && isSameFamily) {
      this.#send(ends, sender, buildIcmp(icmp.type, icmp.code, 0, this.#quote(ends, quote)));
    } else if (code !== 'ENOBUFS') {
      this.#complain(ends, sender, REFUSALS[refusalFor(code)], 0, quote);
    }
  }

  #shown(ends: DatagramEnds, sender: IpAddress | null): IpAddress | null {
    const network = this.#networkOf(ends);
    return sender === null || network === undefined ? null : shownAddress(sender, network);
  }

  #networkOf({ guestAddress }: DatagramEnds): Network | undefined {
    return this.parts.networks.find(({ address }) => address.family === guestAddress.family);
  }

  #complain(ends: DatagramEnds, sender: IpAddress | null, kind: IcmpErrorKind, mtu: number, payload: Uint8Array): void {
    this.#send(ends, sender, buildIcmpError(ends.guestAddress.family, kind, mtu, this.#quote(ends, payload)));
  }

  #quote(ends: DatagramEnds, payload: Uint8Array): Uint8Array {
    const { guestAddress: source, peerAddress: destination } = ends;
    const transport = viewOf(this.protocol.quote(ends, payload));
    return buildQuote({ source, destination, protocol: this.protocol.ipProtocol(source.family), transport });
  }

  /** Sends an ICMP message to the guest from `sender`, or from the gateway's address if `sender` is null. */
  #send(ends: DatagramEnds, sender: IpAddress | null, message: Uint8Array): void {
    const path = this.#path;
    const source = sender ?? this.#networkOf(ends)?.gateway ?? ends.peerAddress;
    if (!path.aim(ends.guestAddress, source, 0)) this.parts.table.drop('guestUnreachable');
    else if (!sendIcmp(path, message)) this.parts.table.drop('noBuffers');
  }
}

function startOf(payload: mbuf_t): Uint8Array {
  return mbuf_copydata(payload, 0, Buffer.allocUnsafe(Math.min(Size.IcmpQuote, mbuf_pkthdr_len(payload))));
}
