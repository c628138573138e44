/** Builds TCP and UDP frames from plain Buffers, with none of the code under test. */
import fc from 'fast-check';
import { afterEach, expect } from 'vitest';
import { mbuf_concatenate } from '../../src/mbuf/chain.js';
import { mbuf_copydata, mbuf_frombytes } from '../../src/mbuf/copy.js';
import { mbuf_freem } from '../../src/mbuf/mbuf.js';
import { mbuf_get_offload, mbuf_set_offload } from '../../src/mbuf/offload.js';
import { mbufPool } from '../../src/mbuf/pool.js';

export const [FIN, PSH, ACK, CWR] = [0x01, 0x08, 0x10, 0x80];

export const PLAIN = {
  link: 'ethernet',
  tags: 0,
  family: 4,
  extras: 0,
  protocol: 'tcp',
  optionWords: 3,
  id: 7,
  sequence: 1000,
  flags: ACK,
  port: 5000,
};

export const shapes = fc.record({
  link: fc.constantFrom('ethernet', 'ip'),
  tags: fc.nat(2),
  family: fc.constantFrom(4, 6),
  /** Words of IPv4 options, or IPv6 extension headers. */
  extras: fc.nat(3),
  protocol: fc.constantFrom('tcp', 'udp'),
  optionWords: fc.nat(10),
  id: fc.nat(0xffff),
  sequence: fc.oneof(fc.nat(2 ** 32 - 1), fc.constant(2 ** 32 - 100)),
  flags: fc.subarray([FIN, PSH, CWR]).map((flags) => flags.reduce((all, flag) => all | flag, ACK)),
  port: fc.nat(0xffff),
});

const u16 = (...values) => Buffer.from(values.flatMap((value) => [(value >> 8) & 0xff, value & 0xff]));

function sum(bytes) {
  let total = 0;
  for (let i = 0; i < bytes.length; i += 2) total += bytes[i] * 256 + (bytes[i + 1] ?? 0);
  return total % 0xffff || 0xffff;
}

export function pattern(length, seed = 0) {
  return Buffer.from(Uint8Array.from({ length }, (_, i) => Math.imul(i + seed + 1, 0x9e3779b1) >>> 24));
}

function ipHeader({ family, extras, id }, protocol, addresses, length) {
  if (family === 4) {
    const start = u16(0x4500 + extras * 256, 20 + extras * 4 + length, id, 0x4000, 0x4000 + protocol, 0);
    const header = Buffer.concat([start, addresses, Buffer.alloc(extras * 4, 1)]);
    header.writeUInt16BE(0xffff - sum(header), 10);
    return header;
  }
  const chain = [...[0, 43, 60].slice(0, extras), protocol];
  const extensions = Buffer.concat(chain.slice(1).map((next, i) => Buffer.concat([u16(next * 256 + i)], 8 + 8 * i)));
  return Buffer.concat([u16(0x6000, 0, extensions.length + length, chain[0] * 256 + 64), addresses, extensions]);
}

/** `{ bytes, start, field }`. A partial frame has the pseudo-header's sum where its checksum goes. */
export function build(shape, payload, partial = false) {
  const tcp = shape.protocol === 'tcp';
  const { family, optionWords, sequence, port, toPort = tcp ? 80 : 5001, from = 1, to = 2 } = shape;
  const [protocol, field] = tcp ? [6, 16] : [17, 6];
  const header = tcp
    ? [u16(port, toPort, sequence >>> 16, sequence, 1, 2, (5 + optionWords) * 4096 + shape.flags, 512, 0, 0)]
    : [u16(port, toPort, 8 + payload.length, 0)];
  const body = Buffer.concat([...header, Buffer.alloc(tcp ? optionWords * 4 : 0, 1), payload]);
  const host = (n) => (family === 4 ? [0x0a00, n] : [0xfd00, 0, 0, 0, 0, 0, 0, n]);
  const addresses = u16(...host(from), ...host(to));
  body.writeUInt16BE(sum(Buffer.concat([addresses, u16(protocol, body.length)])), field);
  if (!partial) body.writeUInt16BE(0xffff - sum(body) || (tcp ? 0 : 0xffff), field);
  const tags = [0x88a8, 5, 0x8100, 6].slice(4 - 2 * shape.tags);
  const media = shape.link === 'ip' ? u16() : u16(0x200, 0, 2, 0x200, 0, 1, ...tags, family === 4 ? 0x0800 : 0x86dd);
  const bytes = Buffer.concat([media, ipHeader(shape, protocol, addresses, body.length), body]);
  return { bytes, start: bytes.length - body.length, field };
}

/** The frames that a sender without offloads would have built. */
export function segmentsOf(shape, payload, size) {
  const count = Math.max(1, Math.ceil(payload.length / size));
  return Array.from({ length: count }, (_, i) => {
    const flags = shape.flags & ~(i > 0 ? CWR : 0) & ~(i < count - 1 ? FIN | PSH : 0);
    const own = { ...shape, flags, id: shape.id + i, sequence: (shape.sequence + i * size) % 2 ** 32 };
    return build(own, payload.subarray(i * size, (i + 1) * size)).bytes;
  });
}

/** A packet whose mbufs end at `cuts`. */
export function chainOf(bytes, cuts = []) {
  const ends = [...cuts.map((cut) => Math.min(cut, bytes.length)).sort((a, b) => a - b), bytes.length];
  const [head, ...rest] = ends.map((end, i) => mbuf_frombytes(bytes.subarray(ends[i - 1] ?? 0, end)));
  for (const piece of rest) mbuf_concatenate(head, piece);
  return head;
}

/** A packet as an offloading sender hands it over. A `size` of null asks for the checksum alone. */
export function offloaded(shape, payload, size, { cuts = [], partial = true } = {}) {
  const { bytes, start, field } = build(shape, payload, partial);
  const packet = chainOf(bytes, cuts);
  mbuf_set_offload(packet, {
    checksum: partial ? 'partial' : 'verified',
    checksumStart: start,
    checksumOffset: field,
    segmentation: size === null ? 'none' : shape.protocol === 'udp' ? 'udp' : `tcp${shape.family}`,
    segmentSize: size ?? 0,
  });
  return packet;
}

/** A sink that keeps the bytes and the offload state of each frame, and frees it. */
export function collector() {
  const sink = {
    frames: [],
    offloads: [],
    drops: [],
    frame(packet) {
      sink.frames.push(mbuf_copydata(packet));
      sink.offloads.push(mbuf_get_offload(packet));
      mbuf_freem(packet);
    },
    drop: (reason) => sink.drops.push(reason),
  };
  return sink;
}

/** Quicker than a deep comparison, and easier to read when it fails. */
export const hex = (frames) => frames.map((frame) => frame.toString('hex'));

/** Takes every small cluster but `spare`, and returns the function that gives them back. */
export function exhaustPool(spare = 0) {
  const taken = [];
  for (let m = mbuf_frombytes(u16()); m !== null; m = mbuf_frombytes(u16())) taken.push(m);
  taken.splice(0, spare).forEach(mbuf_freem);
  return () => taken.forEach(mbuf_freem);
}

export function expectNoLeaks() {
  afterEach(() => expect(mbufPool.stats().inUse).toEqual({ mbufs: 0, smallClusters: 0, largeClusters: 0 }));
}
