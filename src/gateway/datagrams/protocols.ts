/** The parts of a datagram relay that differ between UDP and ping. */
import type { Logger } from '../../base/logger.js';
import { mbuf_prepend } from '../../mbuf/chain.js';
import { mbuf_copydata } from '../../mbuf/copy.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_offset, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { view } from '../../mbuf/pool.js';
import { sendIcmp } from '../../stack/icmp/send.js';
import type { IpCounts } from '../../stack/ip/IpCounters.js';
import type { Path } from '../../stack/transport.js';
import { writeUdpHeader } from '../../stack/udp/header.js';
import type { Family } from '../../wire/addresses.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import { Icmp, Icmp4Type, Icmp6Type, icmpProtocol } from '../../wire/icmp.js';
import { Protocol } from '../../wire/ip.js';
import { largestIpPayload } from '../../wire/ip-header.js';
import { Udp } from '../../wire/udp.js';
import { Timeout } from '../limits.js';

export const ECHO_REQUEST = { 4: Icmp4Type.EchoRequest, 6: Icmp6Type.EchoRequest };
const ECHO_REPLY = { 4: Icmp4Type.EchoReply, 6: Icmp6Type.EchoReply };

/** The two endpoints of a flow as its guest sees them. A ping has its identifier as `guestPort` and 0 as `peerPort`. */
export interface DatagramEnds {
  readonly guestAddress: IpAddress;
  readonly guestPort: number;
  readonly peerAddress: IpAddress;
  readonly peerPort: number;
}

export interface DatagramProtocol {
  readonly name: 'udp' | 'icmp';
  /** The number of milliseconds without a datagram after which a flow expires. */
  readonly timeout: number;
  ipProtocol(family: Family): Protocol;
  /** Adapts a guest's payload in place, so that a host socket of this IP version can send it. */
  prepareForHost(payload: mbuf_t, family: Family): void;
  /** Sends a payload to the guest, and takes ownership of it. Returns the drop reason, or null if it was sent. */
  sendToGuest(payload: mbuf_t, path: Path, ends: DatagramEnds): string | null;
  /** Rebuilds the guest's transport header in front of the start of its payload, for an ICMP error to quote. */
  quote(ends: DatagramEnds, payload: Uint8Array): Uint8Array;
  /** Called with the error code when a host socket could not be opened. */
  cannotOpen?(code: string): void;
}

export class UdpProtocol implements DatagramProtocol {
  readonly name = 'udp';

  constructor(
    readonly timeout: number,
    private readonly counts: IpCounts,
  ) {}

  ipProtocol(): Protocol {
    return Protocol.Udp;
  }

  prepareForHost(): void {}

  sendToGuest(payload: mbuf_t, path: Path, { guestPort, peerPort }: DatagramEnds): string | null {
    const fits = mbuf_pkthdr_len(payload) + Udp.HeaderLength <= largestIpPayload(path.remote.family);
    if (!fits || !path.usable) {
      mbuf_freem(payload);
      return fits ? 'guestUnreachable' : 'EMSGSIZE';
    }
    const packet = mbuf_prepend(payload, Udp.HeaderLength);
    if (packet === null) return 'noBuffers';
    writeUdpHeader(packet, path, peerPort, guestPort);
    this.counts.udpSent++;
    path.send(packet, Protocol.Udp);
    return null;
  }

  quote({ guestPort, peerPort }: DatagramEnds, payload: Uint8Array): Uint8Array {
    const bytes = Buffer.concat([Buffer.alloc(Udp.HeaderLength), payload]);
    bytes.writeUInt16BE(guestPort, Udp.SourcePort);
    bytes.writeUInt16BE(peerPort, Udp.DestinationPort);
    bytes.writeUInt16BE(bytes.length, Udp.Length);
    return bytes;
  }
}

const PING_NEEDS: Record<string, string | undefined> = {
  ENOTSUP: "tapkit's addon, and so Linux",
  EACCES: 'a group in net.ipv4.ping_group_range; root can set that to "0 2147483647"',
};

/** Relays echo requests through Linux's ping sockets, which fill in their own identifier and the checksum. */
export class PingProtocol implements DatagramProtocol {
  readonly name = 'icmp';
  readonly timeout = Timeout.Ping;
  readonly ipProtocol = icmpProtocol;
  #hasWarned = false;

  constructor(private readonly logger: Logger) {}

  /** Sets the ICMP type for the host socket's IP version, which differs from the guest's after some redirections. */
  prepareForHost(message: mbuf_t, family: Family): void {
    view.setUint8(mbuf_offset(message) + Icmp.Type, ECHO_REQUEST[family]);
  }

  sendToGuest(reply: mbuf_t, path: Path, { guestPort }: DatagramEnds): string | null {
    const message = mbuf_copydata(reply);
    mbuf_freem(reply);
    if (message.length < Icmp.HeaderLength || message.length > largestIpPayload(path.remote.family)) return 'EMSGSIZE';
    if (!path.usable) return 'guestUnreachable';
    message[Icmp.Type] = ECHO_REPLY[path.remote.family];
    message.writeUInt16BE(guestPort, Icmp.Identifier);
    return sendIcmp(path, message) ? null : 'noBuffers';
  }

  quote({ guestAddress, guestPort }: DatagramEnds, message: Uint8Array): Uint8Array {
    const bytes = Buffer.concat([message], Math.max(message.length, Icmp.HeaderLength));
    bytes[Icmp.Type] = ECHO_REQUEST[guestAddress.family];
    bytes.writeUInt16BE(guestPort, Icmp.Identifier);
    return bytes;
  }

  cannotOpen(code: string): void {
    const need = PING_NEEDS[code];
    if (need === undefined || this.#hasWarned) return;
    this.#hasWarned = true;
    this.logger.warn({ code }, `Pings cannot be relayed: that needs ${need}`);
  }
}
