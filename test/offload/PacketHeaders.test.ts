import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as t from '../../src/index.js';
import {
  build,
  chainOf,
  collector,
  exhaustPool,
  expectNoLeaks,
  hex,
  offloaded,
  PLAIN,
  pattern,
  segmentsOf,
  shapes,
} from './model.js';

expectNoLeaks();

const cuts = fc.array(fc.nat(200), { maxLength: 3 });
const address = (family, host) => (family === 4 ? `10.0.${host >> 8}.${host & 255}` : `fd00::${host.toString(16)}`);

function wireFrames(packet, link) {
  const sink = collector();
  t.toWireFrames(packet, link, sink);
  return hex(sink.frames);
}

function fieldsOf(bytes, link = 'ethernet') {
  const [headers, packet] = [new t.PacketHeaders(link), chainOf(bytes)];
  const ip = headers.read(packet);
  t.mbuf_freem(packet);
  const { etherType, protocol, fragment, sourcePort, transportOffset, tcpFlags } = headers;
  return { ip, etherType, protocol, fragment, sourcePort, transportOffset, tcpFlags };
}

test('it finds the headers of any packet, however that is cut', () => {
  const property = fc.property(shapes, cuts, (shape, cuts) => {
    const { bytes, start } = build(shape, pattern(100));
    const [headers, packet] = [new t.PacketHeaders(shape.link), chainOf(bytes, cuts)];
    const tcp = shape.protocol === 'tcp';
    expect(headers.read(packet)).toBe(true);
    expect([headers.source, headers.destination].map(String)).toEqual([1, 2].map((n) => address(shape.family, n)));
    expect(headers).toMatchObject({
      etherType: shape.family === 4 ? 0x0800 : 0x86dd,
      protocol: tcp ? 6 : 17,
      fragment: false,
      sourcePort: shape.port,
      destinationPort: tcp ? 80 : 5001,
      tcpFlags: tcp ? shape.flags : -1,
      ipOffset: shape.link === 'ip' ? 0 : 14 + 4 * shape.tags,
      transportOffset: start,
      payloadOffset: bytes.length - 100,
    });
    expect(t.mbuf_copydata(packet)).toEqual(bytes);
    t.mbuf_freem(packet);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test('a rewritten packet is the one that its sender would have built, with or without offloads', () => {
  const ends = fc.record({
    from: fc.integer({ min: 1, max: 0xffff }),
    to: fc.integer({ min: 1, max: 0xffff }),
    port: fc.nat(0xffff),
    toPort: fc.nat(0xffff),
  });
  const property = fc.property(
    shapes,
    cuts,
    ends,
    fc.constantFrom(null, 700),
    fc.boolean(),
    (shape, cuts, ends, size, partial) => {
      const original = offloaded(shape, pattern(2000), size, { cuts, partial });
      const [before, packet] = [t.mbuf_copydata(original), t.mbuf_copym(original)];
      const headers = new t.PacketHeaders(shape.link);
      headers.read(packet);
      expect(headers.setSource(t.parseAddress(address(shape.family, ends.from)), ends.port)).toBe(true);
      expect(headers.setDestination(t.parseAddress(address(shape.family, ends.to)), ends.toPort)).toBe(true);
      expect([String(headers.source), headers.destinationPort]).toEqual([
        address(shape.family, ends.from),
        ends.toPort,
      ]);
      expect(t.mbuf_get_offload(packet)).toEqual(t.mbuf_get_offload(original));
      expect(wireFrames(packet, shape.link)).toEqual(
        hex(segmentsOf({ ...shape, ...ends }, pattern(2000), size ?? 2000)),
      );
      expect(t.mbuf_copydata(original), 'what shares its memory').toEqual(before);
      t.mbuf_freem(original);
    },
  );
  fc.assert(property, { seed: 2, numRuns: 400 });
});

test('checksums are repaired after a change of the payload, also in a padded frame', () => {
  const property = fc.property(shapes, fc.nat(8), (shape, padding) => {
    const { bytes } = build(shape, pattern(50));
    const [headers, packet] = [new t.PacketHeaders(shape.link), chainOf(Buffer.concat([bytes, pattern(padding)]))];
    headers.read(packet);
    t.mbuf_copyback(packet, headers.payloadOffset, pattern(50, 9));
    expect(headers.repairChecksums()).toBe(true);
    expect(wireFrames(packet, shape.link)).toEqual(hex([build(shape, pattern(50, 9)).bytes]));
  });
  fc.assert(property, { seed: 3 });
});

test.each([
  ['4500001c000000004001ffff0a0000010a000002', '0800f7fd00010001', '10.1.1.1'],
  [`6000000000083a40${'fd00'.padEnd(31, '0')}1${'fd00'.padEnd(31, '0')}2`, '800085b600010001', 'fd01::5'],
])('an ICMP echo keeps a right checksum, rewritten or repaired (%#)', (ip, icmp, source) => {
  const headers = new t.PacketHeaders('ip');
  const [rewritten, repaired] = [false, true].map((repair) => {
    const packet = chainOf(Buffer.from(ip + icmp, 'hex'));
    headers.read(packet);
    headers.setSource(t.parseAddress(source), 9);
    if (repair) headers.repairChecksums();
    expect([headers.sourcePort, t.mbuf_get_offload(packet).checksum]).toEqual([-1, 'unverified']);
    return wireFrames(packet, 'ip')[0].slice(-16);
  });
  expect([rewritten, repaired]).toEqual(Array(2).fill(source.includes(':') ? '800085b100010001' : icmp));
});

test('UDP without a checksum stays without', () => {
  const { bytes, start } = build({ ...PLAIN, protocol: 'udp' }, pattern(9));
  const [headers, packet] = [new t.PacketHeaders('ethernet'), chainOf(bytes.fill(0, start + 6, start + 8))];
  headers.read(packet);
  headers.setSource(t.parseAddress('10.5.5.5'), 1);
  expect(t.mbuf_copydata(packet).readUInt16BE(start + 6)).toBe(0);
  t.mbuf_freem(packet);
});

test('fragments, other protocols and packets that are cut short show only what they have', () => {
  const none = { fragment: false, sourcePort: -1, transportOffset: -1, tcpFlags: -1 };
  const { bytes } = build(PLAIN, pattern(40));
  const changed = (at, text) => Buffer.from(bytes).fill(text, at, at + text.length / 2, 'hex');
  expect(fieldsOf(changed(12, '0806'))).toEqual({ ...none, ip: false, etherType: 0x0806, protocol: -1 });
  expect(fieldsOf(changed(14, '44'))).toMatchObject({ ...none, ip: false });
  expect(fieldsOf(changed(23, '2f'))).toMatchObject({ ...none, ip: true, protocol: 47 });
  expect(fieldsOf(bytes.subarray(0, 65))).toMatchObject({ ...none, ip: true, protocol: 6 });
  expect(fieldsOf(changed(20, '2000'))).toMatchObject({ fragment: true, sourcePort: 5000 });
  expect(fieldsOf(changed(20, '0001'))).toMatchObject({ ...none, fragment: true, protocol: 6 });
  const ipv6 = (offset) =>
    Buffer.from(`6000000000102c40${'00'.repeat(32)}1100${offset}000000010035003600080000`, 'hex');
  expect(fieldsOf(ipv6('0001'), 'ip')).toMatchObject({ fragment: true, protocol: 17, sourcePort: 53 });
  expect(fieldsOf(ipv6('0008'), 'ip')).toMatchObject({ ...none, fragment: true, protocol: 17 });
});

test('a wrong address or port is named, and an empty pool changes nothing', () => {
  const headers = new t.PacketHeaders('ethernet');
  const ipv4 = t.parseAddress('10.1.2.3');
  expect([ipv4.word(0), ipv4.word(1), t.parseAddress('::5').word(3)]).toEqual([0x0a010203, 0, 5]);
  expect(() => new t.PacketHeaders('tap')).toThrow(/"ethernet" or "ip", not tap/);
  expect(() => t.parseAddress('10.1')).toThrow(/not an IP address/);
  expect(() => headers.setSource(ipv4)).toThrow(/no IP header/);
  const original = chainOf(build(PLAIN, pattern(9)).bytes);
  const packet = t.mbuf_copym(original);
  headers.read(packet);
  expect(() => headers.setSource('10.1.2.3')).toThrow(/parseAddress/);
  expect(() => headers.setSource(t.parseAddress('::1'))).toThrow(/::1 does not fit an IPv4 packet/);
  expect(() => headers.setDestination(ipv4, 65_536)).toThrow(/port must be/);
  const restore = exhaustPool();
  expect([headers.setSource(ipv4), headers.repairChecksums()]).toEqual([false, false]);
  restore();
  expect(t.mbuf_copydata(packet)).toEqual(t.mbuf_copydata(original));
  [packet, original].forEach(t.mbuf_freem);
  expect(() => headers.setSource(ipv4)).toThrow(/already freed/);
});
