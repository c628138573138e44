import { randomInt } from '../base/lazy.js';

/** Linux's default range of ephemeral ports: 32768 to 60999. */
const enum Ephemeral {
  First = 32_768,
  Count = 28_232,
}

/** Returns a free TCP or UDP port that a peer cannot predict (RFC 6056, 3.3.1), or 0 if all are taken. */
export function chooseEphemeralPort(isFree: (port: number) => boolean): number {
  const start = randomInt(Ephemeral.Count);
  for (let i = 0; i < Ephemeral.Count; i++) {
    const port = Ephemeral.First + ((start + i) % Ephemeral.Count);
    if (isFree(port)) return port;
  }
  return 0;
}
