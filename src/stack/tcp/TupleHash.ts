import { randomFillSync } from '../../base/lazy.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import { siphash } from './siphash.js';

const words = new Int32Array(11);

function put(address: IpAddress, at: number): number {
  words[at] = address.w0;
  if (address.family === 4) return at + 1;
  words[at + 1] = address.w1;
  words[at + 2] = address.w2;
  words[at + 3] = address.w3;
  return at + 4;
}

/** Packs a connection's local and remote ports into one 32-bit word. */
export function portPair(localPort: number, remotePort: number): number {
  return (localPort << 16) | remotePort;
}

/** A keyed hash of a connection's addresses and ports. A peer can neither predict it nor cause collisions. */
export class TupleHash {
  private readonly key = randomFillSync(new Int32Array(4));

  of(local: IpAddress, remote: IpAddress, ports: number, first = 0, second = 0): number {
    words[0] = ports;
    words[1] = first;
    words[2] = second;
    return siphash(this.key, words, put(remote, put(local, 3)));
  }
}
