/** IP packets that a stack would not send, for `lab.inject`. */
import { viewOf } from '../../src/wire/bytes.js';
import { pseudoHeaderSum, sumBytes } from '../../src/wire/checksum.js';
import { IpAddress } from '../../src/wire/IpAddress.js';
import { ipHeaderLength, sealIpv4Header, writeIpv4Header, writeIpv6Header } from '../../src/wire/ip-header.js';

const GUEST = { 4: '10.0.2.15', 6: 'fd74:6170:6b69::15' };

function ipPacket(to, protocol, transport, checksumAt, { ttl = 64, trafficClass = 0, dontFragment = true } = {}) {
  const remote = IpAddress.parse(to);
  const { family } = remote;
  const flow = { local: IpAddress.parse(GUEST[family]), remote, ttl, trafficClass };
  const initial = pseudoHeaderSum(flow.local, remote, protocol, transport.length);
  transport.writeUInt16BE(sumBytes(viewOf(transport), 0, transport.length, initial) ^ 0xffff, checksumAt);
  const packet = Buffer.concat([Buffer.alloc(ipHeaderLength(family)), transport]);
  (family === 4 ? writeIpv4Header : writeIpv6Header)(viewOf(packet), 0, flow, protocol, packet.length);
  if (family === 4) sealIpv4Header(viewOf(packet), 0, 0, dontFragment ? 0x4000 : 0);
  return packet;
}

export function datagram(sourcePort, to, port, text, fields) {
  const udp = Buffer.concat([Buffer.alloc(8), Buffer.from(text)]);
  for (const [index, value] of [sourcePort, port, udp.length].entries()) udp.writeUInt16BE(value, 2 * index);
  return ipPacket(to, 17, udp, 6, fields);
}

/** A SYN, or with `isReset` the reset that follows it. */
export function syn(sourcePort, to, port, isReset = false) {
  const tcp = Buffer.from('0000000000000000000000005002ffff00000000', 'hex');
  tcp.writeUInt32BE(sourcePort * 0x10000 + port);
  if (isReset) [tcp[7], tcp[13]] = [1, 4];
  return ipPacket(to, 6, tcp, 16);
}

/** The fields of a packet that the gateway has sent. `body` starts at the transport header. */
export function parse(packet) {
  const isIpv4 = packet[0] >> 4 === 4;
  return {
    source: `${IpAddress.fromBytes(isIpv4 ? packet.subarray(12, 16) : packet.subarray(8, 24))}`,
    protocol: packet[isIpv4 ? 9 : 6],
    ttl: packet[isIpv4 ? 8 : 7],
    trafficClass: isIpv4 ? packet[1] : (packet.readUInt16BE(0) >> 4) & 0xff,
    body: packet.subarray(isIpv4 ? 20 : 40),
  };
}

/** The ICMP errors among recorded packets, with the ports and the text of the UDP datagram that each quotes. */
export function icmpErrors(packets) {
  return packets
    .filter((packet) => [4, 6].includes(packet[0] >> 4))
    .map(parse)
    .filter(({ protocol, body }) => (protocol === 1 && body[0] !== 0) || (protocol === 58 && body[0] < 128))
    .map(({ source, body }) => {
      const quoted = parse(body.subarray(8)).body;
      const ports = [quoted.readUInt16BE(0), quoted.readUInt16BE(2)];
      return { source, type: body[0], code: body[1], mtu: body.readUInt32BE(4), ports, text: `${quoted.subarray(8)}` };
    });
}
