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

/** Owns a packet that starts at its ARP header. `broadcast` says that the frame was not addressed to us alone. */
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
    // A probe has no sender yet.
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

/** Asks who has `target`: everybody, or only `mac` to check that it is still there. */
export function solicitArp(via: IpInterface, target: IpAddress, mac: Uint8Array | null): void {
  const sender = selectSource([via], via, target, target) ?? UNSPECIFIED[4];
  send(via, mac ?? BROADCAST_MAC, { operation: ArpOperation.Request, sender, targetMac: UNKNOWN_MAC, target });
}

/** Corrects the caches of those who knew `address` at another card. */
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
