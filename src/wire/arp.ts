/** ARP for IPv4 over Ethernet (RFC 826). */
import { readMac } from './addresses.js';
import { viewOf } from './bytes.js';
import { Ethernet, EtherType } from './ethernet.js';
import { IpAddress } from './IpAddress.js';

export const enum Arp {
  HardwareType = 0,
  ProtocolType = 2,
  HardwareLength = 4,
  ProtocolLength = 5,
  Operation = 6,
  SenderMac = 8,
  Sender = 14,
  TargetMac = 18,
  Target = 24,
  Length = 28,
}

export const enum ArpOperation {
  Request = 1,
  Reply = 2,
}

const HARDWARE_ETHERNET = 1;
const IPV4_LENGTH = 4;

export interface ArpMessage {
  operation: ArpOperation;
  senderMac: Uint8Array;
  sender: IpAddress;
  targetMac: Uint8Array;
  target: IpAddress;
}

/** Parses an ARP message. Returns null unless it is a complete request or reply for IPv4 over Ethernet. */
export function parseArp(bytes: Uint8Array): ArpMessage | null {
  if (bytes.length < Arp.Length) return null;
  const view = viewOf(bytes);
  const operation = view.getUint16(Arp.Operation);
  const understood =
    view.getUint16(Arp.HardwareType) === HARDWARE_ETHERNET &&
    view.getUint16(Arp.ProtocolType) === EtherType.Ipv4 &&
    bytes[Arp.HardwareLength] === Ethernet.AddressLength &&
    bytes[Arp.ProtocolLength] === IPV4_LENGTH &&
    (operation === ArpOperation.Request || operation === ArpOperation.Reply);
  if (!understood) return null;
  return {
    operation,
    senderMac: readMac(bytes, Arp.SenderMac),
    sender: new IpAddress().read(view, Arp.Sender, 4),
    targetMac: readMac(bytes, Arp.TargetMac),
    target: new IpAddress().read(view, Arp.Target, 4),
  };
}

export function buildArp(message: ArpMessage): Uint8Array {
  const bytes = new Uint8Array(Arp.Length);
  const view = viewOf(bytes);
  view.setUint16(Arp.HardwareType, HARDWARE_ETHERNET);
  view.setUint16(Arp.ProtocolType, EtherType.Ipv4);
  bytes[Arp.HardwareLength] = Ethernet.AddressLength;
  bytes[Arp.ProtocolLength] = IPV4_LENGTH;
  view.setUint16(Arp.Operation, message.operation);
  bytes.set(message.senderMac, Arp.SenderMac);
  message.sender.write(view, Arp.Sender);
  bytes.set(message.targetMac, Arp.TargetMac);
  message.target.write(view, Arp.Target);
  return bytes;
}
