/** Address resolution for IPv4 (RFC 826), with the announcements of RFC 5227. */
import { mbuf_copydata, mbuf_frombytes } from '../../mbuf/copy.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { BROADCAST_MAC, isStationMac, UNSPECIFIED } from '../../wire/addresses.js';
import { Arp, type ArpMessage, ArpOperation, buildArp, parseArp } from '../../wire/arp.js';
import { Ethernet, EtherType, formatMac } from '../../wire/ethernet.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import type { IpInterface } from '../ip/IpInterface.js';
import { selectSource } from '../ip/source-selection.js';

const UNKNOWN_MAC = new Uint8Array(Ethernet.AddressLength);

/**
 * Processes and takes ownership of a packet that starts at its ARP header. `broadcast` is true if the frame had a
 * broadcast or multicast destination.
 */
export function inputArp(via: IpInterface, packet: mbuf_t, broadcast: boolean): void {
  const message = parseArp(mbuf_copydata(packet, 0, Buffer.allocUnsafe(Math.min(Arp.Length, mbuf_pkthdr_len(packet)))));
  if (message === null || !isPlausible(via, message)) {
    via.host.drop(packet, 'arpMalformed');
    return;
  }
  mbuf_freem(packet);
  const { operation, sender, senderMac, target } = message;
  const contested = via.find(sender);
  if (contested !== null) {
    contested.conflict(formatMac(senderMac));
    return;
  }
  const forUs = via.owns(target);
  if (operation === ArpOperation.Request && forUs) {
    // An ARP probe (RFC 5227) has the sender address 0.0.0.0, which must not be cached.
    if (!sender.isUnspecified) via.neighbours.learn(sender, senderMac);
    const reply = { operation: ArpOperation.Reply, sender: target, targetMac: senderMac, target: sender };
    send(via, senderMac, reply);
  } else {
    via.neighbours.find(sender)?.update(senderMac, operation === ArpOperation.Reply && !broadcast, true);
  }
}

function isPlausible(via: IpInterface, { sender, senderMac }: ArpMessage): boolean {
  return isStationMac(senderMac) && !via.isGroup(sender) && !sender.isLoopback;
}

/**
 * Sends an ARP request for `target`: as a broadcast, or only to `mac` to check that a known neighbour is still there.
 */
export function solicitArp(via: IpInterface, target: IpAddress, mac: Uint8Array | null): void {
  const sender = selectSource([via], via, target, target) ?? UNSPECIFIED[4];
  send(via, mac ?? BROADCAST_MAC, { operation: ArpOperation.Request, sender, targetMac: UNKNOWN_MAC, target });
}

/** Sends a gratuitous ARP request, which updates the caches of hosts that know `address` at another MAC address. */
export function announceArp(via: IpInterface, address: IpAddress): void {
  send(via, BROADCAST_MAC, {
    operation: ArpOperation.Request,
    sender: address,
    targetMac: UNKNOWN_MAC,
    target: address,
  });
}

function send(via: IpInterface, to: Uint8Array, message: Omit<ArpMessage, 'senderMac'>): void {
  const packet = mbuf_frombytes(buildArp({ ...message, senderMac: via.mac }));
  if (packet === null) via.host.drop(null, 'noBuffers');
  else via.transmitFrame(packet, to, EtherType.Arp);
}
