import { endianness } from 'node:os';
import { failure } from '../base/errors.js';
import { addon, type NativeSocket } from './addon.js';
import { errorName, systemError } from './errno.js';
import { Envelope } from './FrameTable.js';
import { findLink } from './links.js';

export interface Endpoint {
  /** 4 or 16 bytes. */
  readonly bytes: Uint8Array;
  /** The device of a link-local IPv6 address, by name or number. */
  readonly zone: string | undefined;
  readonly port: number;
  /** How errors name it. */
  readonly text: string;
}

/** The bytes of `sockaddr_in` and `sockaddr_in6`. */
const enum SocketAddress {
  Family = 0,
  Port = 2,
  Ipv4 = 4,
  Ipv6 = 8,
  Zone = 24,
  Length = 28,
  Inet = 2,
  Inet6 = 10,
}

/** It holds 64 of the largest reads. */
const BUFFER_SIZE = 4 << 20;
const LITTLE_ENDIAN = endianness() === 'LE';

const REMEDIES: Record<string, string> = {
  EADDRINUSE: 'Choose another local port, or stop what has this one; `ss -lunp` shows it, unless it is a VXLAN device.',
  EADDRNOTAVAIL: "Choose one of this machine's addresses.",
  EACCES: 'Choose a local port from 1024 up.',
};

function zoneIndex(zone: string | undefined): number {
  if (zone === undefined) return 0;
  const index = /^\d+$/.test(zone) ? Number(zone) : Buffer.byteLength(zone) < 16 ? findLink(zone)?.index : undefined;
  if (index === undefined) throw failure('ENODEV', `There is no device ${zone} in this namespace`, 'Check its name.');
  return index;
}

function socketAddress({ bytes, zone, port }: Endpoint): Uint8Array {
  const address = new Uint8Array(SocketAddress.Length);
  const view = new DataView(address.buffer);
  const ipv4 = bytes.length === 4;
  view.setUint16(SocketAddress.Family, ipv4 ? SocketAddress.Inet : SocketAddress.Inet6, LITTLE_ENDIAN);
  view.setUint16(SocketAddress.Port, port);
  view.setUint32(SocketAddress.Zone, zoneIndex(zone), LITTLE_ENDIAN);
  address.set(bytes, ipv4 ? SocketAddress.Ipv4 : SocketAddress.Ipv6);
  return address;
}

/** A bound UDP socket that sends to one peer, and can tell that peer's datagrams from those of strangers. */
export class TunnelSocket {
  readonly native: NativeSocket = new (addon().Socket)();
  readonly fd: number;
  readonly localPort: number;
  readonly #peer: Uint8Array;
  readonly #peerWords: Int32Array;
  /** The words of `#peer` that hold its IP address, and for a link-local one its zone. */
  readonly #firstWord: number;
  readonly #endWord: number;
  #drops = 0;

  constructor(local: Endpoint, peer: Endpoint) {
    const ipv4 = peer.bytes.length === 4;
    this.#peer = socketAddress(peer);
    this.#peerWords = new Int32Array(this.#peer.buffer);
    this.#firstWord = (ipv4 ? SocketAddress.Ipv4 : SocketAddress.Ipv6) / 4;
    this.#endWord = this.#firstWord + peer.bytes.length / 4 + Number(peer.zone !== undefined);
    const result = this.native.open(socketAddress(local), BUFFER_SIZE);
    if (result < 0) {
      const code = errorName(result);
      if (!(code in REMEDIES)) throw systemError(result, `bind a UDP socket to ${local.text}`);
      throw failure(code, `Cannot bind a UDP socket to ${local.text} (${code})`, REMEDIES[code]);
    }
    this.fd = this.native.fd();
    this.localPort = this.native.port();
  }

  /** The MTU of the way to the peer, as far as Linux knows it; null while there is no route. */
  pathMtu(): number | null {
    const mtu = this.native.pathMtu(this.#peer);
    return mtu < 0 ? null : mtu;
  }

  /** Fills in the envelope at `at` for a message to the peer. */
  address(words: Int32Array, at: number, segmentSize: number): void {
    const peer = this.#peerWords;
    words[at + Envelope.SegmentSize] = segmentSize;
    for (let word = 0; word < peer.length; word++) words[at + Envelope.Address + word] = peer[word];
  }

  /** Whether the envelope at `at` has the peer's address and, unless `anyPort`, its port. */
  isFromPeer(words: Int32Array, at: number, anyPort: boolean): boolean {
    const peer = this.#peerWords;
    const address = at + Envelope.Address;
    for (let word = this.#firstWord; word < this.#endWord; word++)
      if (words[address + word] !== peer[word]) return false;
    return anyPort || words[address] === peer[0];
  }

  /** What Linux has dropped since the last call. */
  claimDrops(): number {
    const before = this.#drops;
    const total = this.native.drops();
    if (total >= 0) this.#drops = total;
    return (this.#drops - before) >>> 0;
  }
}
