import { endianness } from 'node:os';
import { failure } from '../base/errors.js';
import { addon, type NativeSocket } from './addon.js';
import { errorName, systemError } from './errno.js';
import { Envelope } from './FrameTable.js';
import { findLink } from './links.js';

export interface Endpoint {
  /** The IP address, as 4 or 16 bytes. */
  readonly bytes: Uint8Array;
  /** The name or index of the interface, for a link-local IPv6 address. */
  readonly zone: string | undefined;
  readonly port: number;
  /** The endpoint as it appears in error messages. */
  readonly text: string;
}

/** The byte offsets and the size of `sockaddr_in` and `sockaddr_in6`, and the values of `AF_INET` and `AF_INET6`. */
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

/** The size in bytes of each socket buffer, which holds 64 reads of 64 KiB. */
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

/** A peer's socket address, in the format of a message's envelope. */
export class PeerAddress {
  readonly bytes: Uint8Array;
  readonly #words: Int32Array;
  /** The range of words that holds the IP address, including the zone of a link-local address. */
  readonly #firstWord: number;
  readonly #endWord: number;

  constructor(peer: Endpoint) {
    this.bytes = socketAddress(peer);
    this.#words = new Int32Array(this.bytes.buffer);
    this.#firstWord = (peer.bytes.length === 4 ? SocketAddress.Ipv4 : SocketAddress.Ipv6) / 4;
    this.#endWord = this.#firstWord + peer.bytes.length / 4 + Number(peer.zone !== undefined);
  }

  /** Fills in the envelope at `at` for a message to the peer. */
  write(words: Int32Array, at: number, segmentSize: number): void {
    const own = this.#words;
    words[at + Envelope.SegmentSize] = segmentSize;
    for (let word = 0; word < own.length; word++) words[at + Envelope.Address + word] = own[word];
  }

  /** Whether the envelope at `at` has the peer's IP address. */
  hasHostOf(words: Int32Array, at: number): boolean {
    for (let word = this.#firstWord; word < this.#endWord; word++) {
      if (words[at + Envelope.Address + word] !== this.#words[word]) return false;
    }
    return true;
  }

  hasPortOf(words: Int32Array, at: number): boolean {
    return words[at + Envelope.Address] === this.#words[0];
  }
}

/**
 * A file descriptor of a UDP card's bound socket. The socket is not connected; native/addon/io/socket.h explains why.
 */
export class TunnelSocket {
  readonly native: NativeSocket = new (addon().Socket)();
  readonly fd: number;
  readonly localPort: number;

  /** Binds a new socket to `local`. If `bound` is given, it duplicates that socket's file descriptor instead. */
  constructor(local: Endpoint, bound: TunnelSocket | null) {
    const result = bound === null ? this.native.open(socketAddress(local), BUFFER_SIZE) : this.native.share(bound.fd);
    if (result < 0) {
      const code = errorName(result);
      if (!(code in REMEDIES)) throw systemError(result, `bind a UDP socket to ${local.text}`);
      throw failure(code, `Cannot bind a UDP socket to ${local.text} (${code})`, REMEDIES[code]);
    }
    this.fd = this.native.fd();
    this.localPort = this.native.port();
  }

  /** Returns the path MTU to a peer as Linux currently knows it, or null if there is no route. */
  pathMtu(peer: PeerAddress): number | null {
    const mtu = this.native.pathMtu(peer.bytes);
    return mtu < 0 ? null : mtu;
  }
}
