import type { mbuf_t } from '../mbuf/layout.js';
import { mbuf_offset } from '../mbuf/mbuf.js';
import { view } from '../mbuf/pool.js';
import { Ethernet } from '../wire/ethernet.js';

/** Decides which received frames reach the clients. The packet's whole link-layer header is in its first mbuf. */
export interface FrameFilter {
  accepts(packet: mbuf_t): boolean;
}

const enum Address {
  /** The offset of a MAC address's last two bytes. An address is compared as a 32-bit word and a 16-bit word. */
  Low = 4,
  BroadcastHigh = -1,
  BroadcastLow = 0xffff,
}

/** Accepts a frame whose destination is broadcast, one of `addresses`, or any group if `allMulticast` is set. */
export class EthernetFilter implements FrameFilter {
  readonly #words: Int32Array;
  readonly #allMulticast: boolean;

  constructor(addresses: readonly Uint8Array[], allMulticast: boolean) {
    const words = addresses.flatMap((address) => {
      const bytes = Buffer.from(address);
      return [bytes.readInt32BE(0), bytes.readUint16BE(Address.Low)];
    });
    this.#words = Int32Array.from([...words, Address.BroadcastHigh, Address.BroadcastLow]);
    this.#allMulticast = allMulticast;
  }

  accepts(packet: mbuf_t): boolean {
    const at = mbuf_offset(packet) + Ethernet.Destination;
    const high = view.getInt32(at);
    const low = view.getUint16(at + Address.Low);
    const words = this.#words;
    for (let i = 0; i < words.length; i += 2) {
      if (words[i] === high && words[i + 1] === low) return true;
    }
    return this.#allMulticast && (view.getUint8(at) & Ethernet.GroupBit) !== 0;
  }
}
