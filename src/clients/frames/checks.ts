/** Checks of the frames that users write to a frame stream. */
import { isUint8Array } from 'node:util/types';
import { codedError, invalidType } from '../../base/errors.js';
import type { DataLink } from '../../network/public.js';
import { Ethernet, EtherType } from '../../wire/ethernet.js';
import { Ipv4 } from '../../wire/ip.js';

/** Throws unless `frame` is a Uint8Array whose ArrayBuffer is not detached. */
export function checkBytes(frame: unknown): asserts frame is Uint8Array {
  if (!isUint8Array(frame)) throw invalidType(`A frame must be a Buffer or a Uint8Array, not of type ${typeof frame}`);
  if (frame.length > 0) return;
  try {
    // Node 20 has no `ArrayBuffer.prototype.detached`.
    new Uint8Array(frame.buffer, 0, 0);
  } catch {
    const message = "The frame's ArrayBuffer is detached: its memory was transferred elsewhere";
    throw codedError('ERR_INVALID_STATE', message, TypeError);
  }
}

function isTag(frame: Uint8Array, at: number): boolean {
  const type = at + 1 < frame.length ? (frame[at] << 8) | frame[at + 1] : 0;
  return type === EtherType.Vlan || type === EtherType.ProviderVlan;
}

/** Returns the maximum length of this frame: the MTU, plus any Ethernet header and up to two VLAN tags (802.1ad). */
export function longestFrame(frame: Uint8Array, link: DataLink, mtu: number): number {
  if (link.type === 'ip') return mtu;
  let tags = 0;
  while (tags < 2 && isTag(frame, Ethernet.Type + tags * Ethernet.VlanTagLength)) tags++;
  return mtu + Ethernet.HeaderLength + tags * Ethernet.VlanTagLength;
}

export function sizeError(frame: Uint8Array, link: DataLink, mtu: number): Error | null {
  const least = link.type === 'ip' ? Ipv4.HeaderLength : Ethernet.HeaderLength;
  if (frame.length >= least && frame.length <= longestFrame(frame, link, mtu)) return null;
  const range = `${least} to ${longestFrame(frame, link, link.mtu)} at MTU ${link.mtu}`;
  const message = `A frame of ${frame.length} bytes is too ${frame.length < least ? 'short' : 'long'}`;
  return codedError('EMSGSIZE', `${message}: ${link.name} takes ${range}`, RangeError);
}
