import { isIP } from 'node:net';
import { invalidValue } from '../base/errors.js';

/** An IPv4 or IPv6 address as four signed words, so that a packet's addresses can be read without allocating. */
export class IpAddress {
  family: 4 | 6 = 4;
  /** An IPv4 address is in `w0`, and the other words are 0. */
  w0 = 0;
  w1 = 0;
  w2 = 0;
  w3 = 0;

  /** Parses dotted decimal IPv4, or IPv6 in any valid form without a zone. Returns null for anything else. */
  static tryParse(text: string): IpAddress | null {
    if (typeof text !== 'string' || text.includes('%') || isIP(text) === 0) return null;
    return IpAddress.known(text);
  }

  /** Parses text that is known to be valid. Constants use it because Node's `isIP` takes milliseconds on first use. */
  static known(text: string): IpAddress {
    const address = new IpAddress();
    const groups = groupsOf(text);
    const word = (index: number) => (groups[2 * index] << 16) | groups[2 * index + 1];
    address.w0 = word(0);
    if (!text.includes(':')) return address;
    address.family = 6;
    address.w1 = word(1);
    address.w2 = word(2);
    address.w3 = word(3);
    return address;
  }

  static parse(text: string): IpAddress {
    const address = IpAddress.tryParse(text);
    if (address === null) throw invalidValue(`"${text}" is not an IP address; write it like 10.77.0.2 or fd77::2`);
    return address;
  }

  /** Creates an IPv4 address from 4 bytes, or an IPv6 address from 16. */
  static fromBytes(bytes: Uint8Array): IpAddress {
    return new IpAddress().read(new DataView(bytes.buffer, bytes.byteOffset), 0, bytes.length === 4 ? 4 : 6);
  }

  get byteLength(): number {
    return this.family === 4 ? 4 : 16;
  }

  get isUnspecified(): boolean {
    return (this.w0 | this.w1 | this.w2 | this.w3) === 0;
  }

  get isMulticast(): boolean {
    return this.family === 4 ? this.w0 >>> 28 === 0xe : this.w0 >>> 24 === 0xff;
  }

  get isLoopback(): boolean {
    return this.family === 4 ? this.w0 >>> 24 === 127 : (this.w0 | this.w1 | this.w2) === 0 && this.w3 === 1;
  }

  /** Whether this is an IPv6 link-local address, in fe80::/10. */
  get isLinkLocal(): boolean {
    return this.family === 6 && this.w0 >>> 22 === 0x3fa;
  }

  /** Overwrites this address with the address at offset `at` of `view`. */
  read(view: DataView, at: number, family: 4 | 6): this {
    this.family = family;
    this.w0 = view.getInt32(at);
    this.w1 = family === 4 ? 0 : view.getInt32(at + 4);
    this.w2 = family === 4 ? 0 : view.getInt32(at + 8);
    this.w3 = family === 4 ? 0 : view.getInt32(at + 12);
    return this;
  }

  write(view: DataView, at: number): void {
    view.setInt32(at, this.w0);
    if (this.family === 4) return;
    view.setInt32(at + 4, this.w1);
    view.setInt32(at + 8, this.w2);
    view.setInt32(at + 12, this.w3);
  }

  clone(): IpAddress {
    const copy = new IpAddress();
    copy.family = this.family;
    copy.w0 = this.w0;
    copy.w1 = this.w1;
    copy.w2 = this.w2;
    copy.w3 = this.w3;
    return copy;
  }

  equals(other: IpAddress): boolean {
    return (
      this.w0 === other.w0 &&
      this.family === other.family &&
      this.w3 === other.w3 &&
      this.w2 === other.w2 &&
      this.w1 === other.w1
    );
  }

  /** Whether both addresses have the same family and the same first `length` bits. */
  sharesPrefix(other: IpAddress, length: number): boolean {
    if (this.family !== other.family) return false;
    if (this.w0 !== other.w0) return Math.clz32(this.w0 ^ other.w0) >= length;
    if (this.w1 !== other.w1) return Math.clz32(this.w1 ^ other.w1) >= length - 32;
    if (this.w2 !== other.w2) return Math.clz32(this.w2 ^ other.w2) >= length - 64;
    return this.w3 === other.w3 || Math.clz32(this.w3 ^ other.w3) >= length - 96;
  }

  word(index: number): number {
    return index === 0 ? this.w0 : index === 1 ? this.w1 : index === 2 ? this.w2 : this.w3;
  }

  toBytes(): Uint8Array {
    const bytes = new Uint8Array(this.byteLength);
    this.write(new DataView(bytes.buffer), 0);
    return bytes;
  }

  /** Formats the address in dotted decimal, or in the canonical IPv6 form of RFC 5952. */
  toString(): string {
    if (this.family === 6) return formatIpv6(this);
    return `${this.w0 >>> 24}.${(this.w0 >> 16) & 0xff}.${(this.w0 >> 8) & 0xff}.${this.w0 & 0xff}`;
  }
}

/** Returns the 16-bit groups of a valid address, or of the text on one side of its `::`. */
function groupsOf(text: string): number[] {
  if (text.includes('::')) {
    const [head, tail] = text.split('::').map(groupsOf);
    return [...head, ...new Array<number>(8 - head.length - tail.length).fill(0), ...tail];
  }
  const groups = [];
  for (const part of text === '' ? [] : text.split(':')) {
    const bytes = part.split('.');
    if (bytes.length === 1) groups.push(Number.parseInt(part, 16));
    else groups.push(Number(bytes[0]) * 256 + Number(bytes[1]), Number(bytes[2]) * 256 + Number(bytes[3]));
  }
  return groups;
}

/** Formats an IPv6 address. The first longest run of two or more zero groups becomes `::` (RFC 5952, 4.2). */
function formatIpv6({ w0, w1, w2, w3 }: IpAddress): string {
  const groups = [w0, w1, w2, w3].flatMap((word) => [(word >>> 16).toString(16), (word & 0xffff).toString(16)]);
  let end = 0;
  let longest = 1;
  for (let i = 0, run = 0; i < groups.length; i++) {
    run = groups[i] === '0' ? run + 1 : 0;
    if (run > longest) [end, longest] = [i + 1, run];
  }
  return end === 0 ? groups.join(':') : `${groups.slice(0, end - longest).join(':')}::${groups.slice(end).join(':')}`;
}

export interface Cidr {
  readonly address: IpAddress;
  readonly prefixLength: number;
}

/** Parses `address/prefix`. The prefix is required, because a wrong guess would silently leave peers unreachable. */
export function parseCidr(text: string): Cidr {
  const [, host, prefix] = /^\s*([^/\s]+)\/(\d{1,3})\s*$/.exec(text) ?? [];
  const address = IpAddress.tryParse(host);
  if (address === null || Number(prefix) > address.byteLength * 8) {
    throw invalidValue(`"${text}" is not an address with a prefix length; write it like 10.77.0.2/24 or fd77::2/64`);
  }
  return { address, prefixLength: Number(prefix) };
}
