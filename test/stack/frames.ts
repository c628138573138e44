/** Packets for the protocol scripts, built from the RFCs without the code under test. */
import ipaddr from 'ipaddr.js';
import { checksum } from '../fuzz/mutate.js';

export const hex = (text) => Buffer.from(text.replace(/[\s:]/g, ''), 'hex');
export const u16 = (value) => [(value >> 8) & 0xff, value & 0xff];
export const u32 = (value) => [...u16(value >>> 16), ...u16(value)];
export const ip = (text) => Buffer.from(ipaddr.parse(text).toByteArray());
export const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
export const pattern = (length) => Buffer.from(Array.from({ length }, (_, i) => (i * 7 + (i >> 8)) & 0xff));
const isV6 = (address) => address.includes(':');

export const OUR_MAC = '02:00:00:00:00:02';
export const PEER_MAC = '02:00:00:00:00:01';
export const OTHER_MAC = '02:00:00:00:00:09';
export const BROADCAST = 'ff:ff:ff:ff:ff:ff';
export const OUR_LINK_LOCAL = 'fe80::ff:fe00:2';

/** What differs between the families, for `describe.each`. */
export const V4 = {
  family: 4,
  type: 'udp4',
  us: '10.0.0.2',
  peer: '10.0.0.1',
  other: '10.0.0.9',
  far: '192.0.2.7',
  group: '239.1.2.3',
  header: 20,
  largest: 65507,
  request: 8,
  reply: 0,
  portUnreachable: [3, 3],
  tooBig: [3, 4],
  timeExceeded: 11,
};
export const V6 = {
  family: 6,
  type: 'udp6',
  us: 'fd00::2',
  peer: 'fd00::1',
  other: 'fd00::9',
  far: '2001:db8::7',
  group: 'ff05::1:3',
  header: 40,
  largest: 65527,
  request: 128,
  reply: 129,
  portUnreachable: [1, 4],
  tooBig: [2, 0],
  timeExceeded: 3,
};

export function ethernet(to, from, payload, type = payload[0] >> 4 === 6 ? 0x86dd : 0x0800) {
  return join(hex(to), hex(from), u16(type), payload);
}

export function groupMac(group) {
  const bytes = ip(group);
  return join(
    isV6(group) ? [0x33, 0x33, bytes[12], bytes[13]] : [1, 0, 0x5e, bytes[1] & 0x7f],
    bytes.subarray(-2),
  ).toString('hex');
}

export const fromPeer = (packet) => ethernet(OUR_MAC, PEER_MAC, packet);
export const toPeer = (packet) => ethernet(PEER_MAC, OUR_MAC, packet);

/** `options` are IPv4 options, or IPv6 extension headers of which `first` is the first's type. */
export function packet(
  from,
  to,
  protocol,
  payload,
  { ttl = 64, id = 0, flags = 0x4000, options = [], first = protocol } = {},
) {
  const length = options.length + payload.length;
  if (isV6(from)) return join([0x60, 0, 0, 0], u16(length), [first, ttl], ip(from), ip(to), options, payload);
  const header = join(
    [0x45 + options.length / 4, 0],
    u16(20 + length),
    u16(id),
    u16(flags),
    [ttl, protocol, 0, 0],
    ip(from),
    ip(to),
    options,
  );
  header.writeUInt16BE(checksum(header), 10);
  return join(header, payload);
}

function summed(from, to, protocol, message, field) {
  const pseudo = protocol <= 2 ? [] : [ip(from), ip(to), [0, protocol], u16(message.length)];
  message.writeUInt16BE(checksum(...pseudo, message) || (protocol === 17 ? 0xffff : 0), field);
  return message;
}

export function icmp(from, to, [type, code], body, options = {}) {
  const protocol = options.protocol ?? (isV6(from) ? 58 : 1);
  return packet(from, to, protocol, summed(from, to, protocol, join([type, code, 0, 0], body), 2), options);
}

export const echo = (from, to, type, payload = pattern(8), options = {}) =>
  icmp(from, to, [type, 0], join(u16(0x1234), u16(1), payload), options);

export const icmpError = (from, to, kind, quote, parameter = 0) => icmp(from, to, kind, join(u32(parameter), quote));

export function udp(from, fromPort, to, toPort, payload, options = {}) {
  const message = join(u16(fromPort), u16(toPort), u16(8 + payload.length), [0, 0], payload);
  return packet(from, to, 17, summed(from, to, 17, message, 6), options);
}

/** The fragment of a packet without options that holds its payload from `start` to `end`. */
export function fragmentOf(whole, start, end, id = 7) {
  const v6 = whole[0] >> 4 === 6;
  const payload = whole.subarray(v6 ? 40 : 20);
  const more = Number(end < payload.length);
  const size = v6 ? 16 : 4;
  const [from, to] = [0, size].map((at) =>
    ipaddr.fromByteArray([...whole.subarray((v6 ? 8 : 12) + at).subarray(0, size)]).toString(),
  );
  const options = v6
    ? { first: 44, options: join([whole[6], 0], u16(start | more), u32(id)) }
    : { id, flags: (more << 13) | (start >> 3) };
  return packet(from, to, whole[v6 ? 6 : 9], payload.subarray(start, end), options);
}

export function fragments(whole, mtu = 1500, id = 7) {
  const v6 = whole[0] >> 4 === 6;
  const step = (mtu - (v6 ? 48 : 20)) & ~7;
  const count = Math.ceil((whole.length - (v6 ? 40 : 20)) / step);
  return Array.from({ length: count }, (_, i) => fragmentOf(whole, i * step, (i + 1) * step, id));
}

export function arp(operation, senderMac, sender, targetMac, target, to = operation === 1 ? BROADCAST : targetMac) {
  const message = join(hex('0001 0800 06 04'), u16(operation), hex(senderMac), ip(sender), hex(targetMac), ip(target));
  return ethernet(to, senderMac, message, 0x0806);
}

export const NO_MAC = '00:00:00:00:00:00';

export function solicitedNode(address) {
  return ipaddr.fromByteArray([...ip('ff02::1:ff00:0').subarray(0, 13), ...ip(address).subarray(13)]).toString();
}

/** An ARP request or a neighbour solicitation: to everybody, or to the card `to`. */
export function whoHas(target, sender, senderMac, to = undefined) {
  if (!isV6(target)) return arp(1, senderMac, sender, NO_MAC, target, to);
  const destination = to ? target : solicitedNode(target);
  const body = join(u32(0), ip(target), sender === '::' ? [] : join([1, 1], hex(senderMac)));
  return ethernet(to ?? groupMac(destination), senderMac, icmp(sender, destination, [135, 0], body, { ttl: 255 }));
}

/** An ARP reply or a neighbour advertisement, by default solicited and overriding. */
export function isAt(address, mac, asker, askerMac, flags = 0x60) {
  if (!isV6(address)) return arp(2, mac, address, askerMac, asker);
  const body = join([flags, 0, 0, 0], ip(address), [2, 1], hex(mac));
  return ethernet(askerMac, mac, icmp(address, asker, [136, 0], body, { ttl: 255 }));
}

/** An advertisement to all nodes, as defends an address. */
export const claims = (address, mac) => isAt(address, mac, 'ff02::1', groupMac('ff02::1'), 0x20);

/** An IGMP or MLD message with its router alert. */
export function membership(from, mac, to, kind, body) {
  const alert = isV6(from)
    ? { first: 0, options: hex('3a00 0502 0000 0100') }
    : { protocol: 2, options: hex('9404 0000') };
  return ethernet(groupMac(to), mac, icmp(from, to, kind, body, { ttl: 1, ...alert }));
}

/** An IGMPv3 or MLDv2 report of ours. Records: 2 current, 3 leave, 4 join. */
export function report(from, group, record) {
  const [to, type] = isV6(group) ? ['ff02::16', 143] : ['224.0.0.22', 0x22];
  return membership(from, OUR_MAC, to, [type, 0], join(u32(1), [record, 0, 0, 0], ip(group)));
}

/** A general query of the newest version, to be answered within a second. */
export function generalQuery(family) {
  if (family === 4) return membership('10.0.0.1', PEER_MAC, '224.0.0.1', [0x11, 10], Buffer.alloc(8));
  return membership('fe80::1', PEER_MAC, 'ff02::1', [130, 0], join(u16(1000), Buffer.alloc(22)));
}
