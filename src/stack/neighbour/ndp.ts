/** Neighbour discovery (RFC 4861) and duplicate address detection (RFC 4862, 5.4) for IPv6. */
import { ALL_NODES, ALL_ROUTERS, solicitedNodeGroup, UNSPECIFIED } from '../../wire/addresses.js';
import { formatMac } from '../../wire/ethernet.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import { Icmp6Type } from '../../wire/icmp.js';
import { buildNeighbourMessage, Ndp, NdpFlag, type NeighbourMessage, parseNeighbourMessage } from '../../wire/ndp.js';
import { sendOnLink } from '../icmp/send.js';
import type { IpArrival } from '../ip/IpArrival.js';
import type { IpInterface } from '../ip/IpInterface.js';
import { selectSource } from '../ip/source-selection.js';

/**
 * Processes a neighbour solicitation or advertisement whose checksum has been verified. Returns false if it is invalid.
 */
export function inputNdp(bytes: Uint8Array, arrival: IpArrival): boolean {
  const message = parseNeighbourMessage(bytes);
  // Fragmentation could hide a message from a switch that filters neighbour discovery (RFC 6980).
  if (message === null || arrival.ttl !== Ndp.HopLimit || arrival.fragmented || !arrival.via.isEthernet) return false;
  return (message.type === Icmp6Type.NeighbourSolicitation ? inputSolicitation : inputAdvertisement)(message, arrival);
}

function inputSolicitation({ target, mac }: NeighbourMessage, { via, source, destination }: IpArrival): boolean {
  const isProbe = source.isUnspecified;
  if (isProbe && (mac !== null || !destination.equals(solicitedNodeGroup(target)))) return false;
  const entry = via.find(target);
  if (entry === null) return true;
  if (entry.tentative) {
    if (isProbe) entry.conflict('a node that is starting up');
  } else if (isProbe) {
    announceNdp(via, target);
  } else {
    if (mac !== null) via.neighbours.learn(source, mac);
    advertise(via, target, source, NdpFlag.Solicited | NdpFlag.Override);
  }
  return true;
}

function inputAdvertisement({ target, mac, flags }: NeighbourMessage, { via, toGroup }: IpArrival): boolean {
  const solicited = (flags & NdpFlag.Solicited) !== 0;
  if (solicited && toGroup) return false;
  via.find(target)?.conflict(mac === null ? 'another node' : formatMac(mac));
  via.neighbours.find(target)?.update(mac, solicited, (flags & NdpFlag.Override) !== 0);
  return true;
}

/** Sends a neighbour solicitation for `target`: to its solicited-node group, or by unicast if its `mac` is known. */
export function solicitNdp(via: IpInterface, target: IpAddress, mac: Uint8Array | null): void {
  const source = selectSource([via], via, target, target);
  if (source === null) return;
  const message = { type: Icmp6Type.NeighbourSolicitation, flags: 0, target, mac: via.mac } as const;
  send(via, source, mac === null ? solicitedNodeGroup(target) : target, message);
}

export function probeForDuplicate(via: IpInterface, target: IpAddress): void {
  const message = { type: Icmp6Type.NeighbourSolicitation, flags: 0, target, mac: null } as const;
  send(via, UNSPECIFIED[6], solicitedNodeGroup(target), message);
}

/** Sends an unsolicited advertisement, which tells every node that `address` is at this interface's MAC address. */
export function announceNdp(via: IpInterface, address: IpAddress): void {
  advertise(via, address, ALL_NODES[6], NdpFlag.Override);
}

/**
 * Sends a neighbour advertisement. The Router flag is set if the interface has joined the all-routers group, because
 * hosts delete their routes through a neighbour that advertises without the flag.
 */
function advertise(via: IpInterface, target: IpAddress, to: IpAddress, given: number): void {
  const flags = via.memberships.has(ALL_ROUTERS[6]) ? given | NdpFlag.Router : given;
  send(via, target, to, { type: Icmp6Type.NeighbourAdvertisement, flags, target, mac: via.mac });
}

function send(via: IpInterface, local: IpAddress, remote: IpAddress, message: NeighbourMessage): void {
  sendOnLink(via, { local, remote, ttl: Ndp.HopLimit }, buildNeighbourMessage(message), 'ndp');
}
