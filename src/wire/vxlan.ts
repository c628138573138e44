/** The VXLAN header (RFC 7348, 5). */

export const enum Vxlan {
  Flags = 0,
  /** The network identifier is in the high three bytes of this word. */
  Vni = 4,
  HeaderLength = 8,
  /** The I flag, which says that the network identifier (VNI) is valid. */
  HasVni = 0x08,
  MostVni = 0xffffff,
  Port = 4789,
}

export function writeVxlanHeader(view: DataView, at: number, vni: number): void {
  view.setInt32(at + Vxlan.Flags, Vxlan.HasVni << 24);
  view.setInt32(at + Vxlan.Vni, vni << 8);
}

/** Returns the header's network identifier, or -1 if it has none. Reserved bits are ignored, as the RFC requires. */
export function readVni(view: DataView, at: number): number {
  return view.getUint8(at + Vxlan.Flags) & Vxlan.HasVni ? view.getInt32(at + Vxlan.Vni) >>> 8 : -1;
}
