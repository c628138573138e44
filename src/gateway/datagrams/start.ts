/** Connects the UDP relay and the ping relay to a gateway's stack. */
import { mbuf_frombytes } from '../../mbuf/copy.js';
import { IP, UDP } from '../../sockets/internals.js';
import { Icmp } from '../../wire/icmp.js';
import { Protocol } from '../../wire/ip.js';
import type { RelayParts } from '../RelayParts.js';
import { DatagramRelay } from './DatagramRelay.js';
import { ECHO_REQUEST, PingProtocol, UdpProtocol } from './protocols.js';

/** Relays every UDP datagram that is not for one of the gateway's own services, until the stack closes. */
export function startUdpRelay(parts: RelayParts, timeout: number): DatagramRelay {
  const ip = parts.stack[IP];
  const relay = new DatagramRelay(parts, new UdpProtocol(timeout, ip.counts));
  ip.acceptForeign(Protocol.Udp);
  parts.stack[UDP].forwarder = relay;
  return relay;
}

/** Relays echo requests until the stack closes. The stack itself answers pings to the gateway's own addresses. */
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
