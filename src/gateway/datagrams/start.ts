/** Connects the two relays of datagrams to a gateway's stack. */
import { mbuf_frombytes } from '../../mbuf/copy.js';
import { IP, UDP } from '../../sockets/internals.js';
import { Icmp } from '../../wire/icmp.js';
import { Protocol } from '../../wire/ip.js';
import type { RelayParts } from '../RelayParts.js';
import { DatagramRelay } from './DatagramRelay.js';
import { ECHO_REQUEST, PingProtocol, UdpProtocol } from './protocols.js';

/** Relays every datagram that no service of the stack takes, until the stack closes. */
export function startUdpRelay(parts: RelayParts, timeout: number): DatagramRelay {
  const ip = parts.stack[IP];
  const relay = new DatagramRelay(parts, new UdpProtocol(timeout, ip.counts));
  ip.acceptForeign(Protocol.Udp);
  parts.stack[UDP].forwarder = relay;
  return relay;
}

/** Relays echo requests until the stack closes. The stack answers those for its own addresses. */
export function startPingRelay(parts: RelayParts): void {
  const ip = parts.stack[IP];
  const relay = new DatagramRelay(parts, new PingProtocol(ip.logger));
  ip.icmpListeners.add({
    wants: (type, { source, scope }) => type === ECHO_REQUEST[source.family] && scope !== 'local',
    input(message, arrival) {
      const payload = mbuf_frombytes(message);
      if (payload === null) parts.table.drop('noBuffers');
      else relay.input(payload, arrival, message.readUInt16BE(Icmp.Identifier), 0);
    },
    close() {},
  });
}
