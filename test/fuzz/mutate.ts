/**
 * What the fuzzers share. Each runs a fixed number of seeded rounds; FUZZ_SECONDS makes each run for that long instead,
 * and FUZZ_SEED picks the seed.
 */

const SECONDS = Number(process.env.FUZZ_SECONDS ?? 0);
export const SEED = Number(process.env.FUZZ_SEED ?? (SECONDS > 0 ? Date.now() % 2 ** 31 : 1));
/** The timeout to give a test that calls `fuzz` once. */
export const FUZZ_TIMEOUT = 60_000 + SECONDS * 1000;

/** Returns `random(n)`, which gives a whole number below `n`. */
export function createRandom(seed = SEED) {
  let state = seed | 0;
  return (n) => {
    state = (state + 0x9e3779b9) | 0;
    let word = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    word = Math.imul(word ^ (word >>> 15), 0x735a2d97);
    return Math.floor((((word ^ (word >>> 15)) >>> 0) / 2 ** 32) * n);
  };
}

export const pick = (random, list) => list[random(list.length)];

/** Runs `round(random, index)`, which may be async, and prints how often. Names the seed and the round if it throws. */
export async function fuzz(rounds, round) {
  const random = createRandom();
  const deadline = Date.now() + SECONDS * 1000;
  let index = 0;
  for (; SECONDS > 0 ? Date.now() < deadline : index < rounds; index++) {
    try {
      await round(random, index);
    } catch (cause) {
      throw new Error(`Round ${index} failed with FUZZ_SEED=${SEED}: ${cause.message}`, { cause });
    }
    if (index % 256 === 255) await new Promise(setImmediate);
  }
  console.log(`Tried ${index} inputs with FUZZ_SEED=${SEED}`);
}

const EDGES = [0, 1, 2, 4, 5, 6, 7, 8, 17, 20, 40, 43, 44, 58, 60, 0x7f, 0x80, 0xf8, 0xfe, 0xff];
const noise = (random, length) => Buffer.from(Array.from({ length }, () => random(256)));

/** Each takes a Buffer that it may change and a position in it, and returns the result. */
const MUTATIONS = [
  (bytes, at, random) => bytes.fill(bytes[at] ^ (1 << random(8)), at, at + 1),
  (bytes, at, random) => bytes.fill(random(256), at, at + 1),
  (bytes, at, random) => bytes.fill(pick(random, EDGES), at, at + 1),
  (bytes, at, random) => bytes.fill((bytes[at] + random(17) - 8) & 0xff, at, at + 1),
  (bytes, at, random) => bytes.fill(pick(random, [0, 0xff]), at, Math.min(bytes.length, at + 2 + random(15))),
  (bytes, at) => bytes.subarray(0, at),
  (bytes, at, random) => Buffer.concat([bytes.subarray(0, at), noise(random, 1 + random(16)), bytes.subarray(at)]),
  (bytes, at, random) => Buffer.concat([bytes.subarray(0, at), bytes.subarray(at + 1 + random(8))]),
  (bytes, at) => Buffer.concat([bytes.subarray(0, at + 8), bytes.subarray(at)]),
];

/** A copy of `original` with one to three changes at or behind `from`, mostly where the headers are. */
export function mutate(random, original, from = 0) {
  let bytes = Buffer.from(original);
  for (let left = 1 + random(3); left > 0 && bytes.length > from; left--) {
    const span = random(4) === 0 ? bytes.length - from : Math.min(128, bytes.length - from);
    bytes = pick(random, MUTATIONS)(bytes, from + random(span), random);
  }
  return bytes;
}

/** The Internet checksum of the parts, each but the last of even length. Written apart from the code under test. */
export function checksum(...parts) {
  let sum = 0;
  for (const part of parts) for (let i = 0; i < part.length; i += 2) sum += (part[i] << 8) + (part[i + 1] ?? 0);
  while (sum > 0xffff) sum = (sum % 0x10000) + Math.floor(sum / 0x10000);
  return sum ^ 0xffff;
}

const CHECKSUM_FIELDS = { 1: 2, 2: 2, 6: 16, 17: 6, 58: 2 };

function repairTransport(message, protocol, addresses, lengths) {
  const field = CHECKSUM_FIELDS[protocol];
  if (field === undefined || message.length < field + 2 || message.length > 0xffff) return;
  if (protocol === 17 && lengths) message.writeUInt16BE(message.length, 4);
  const pseudo = protocol <= 2 ? [] : [addresses, [0, protocol, message.length >> 8, message.length & 0xff]];
  message.writeUInt16BE(0, field);
  message.writeUInt16BE(checksum(...pseudo, message) || (protocol === 17 ? 0xffff : 0), field);
}

function repairIpv4(packet, lengths) {
  const headerLength = (packet[0] & 15) * 4;
  if (headerLength < 20 || headerLength > packet.length) return;
  if (lengths) packet.writeUInt16BE(packet.length & 0xffff, 2);
  packet.writeUInt16BE(0, 10);
  packet.writeUInt16BE(checksum(packet.subarray(0, headerLength)), 10);
  if (packet.readUInt16BE(6) & 0x3fff) return;
  repairTransport(packet.subarray(headerLength, packet.readUInt16BE(2)), packet[9], packet.subarray(12, 20), lengths);
}

function repairIpv6(packet, lengths) {
  if (lengths) packet.writeUInt16BE((packet.length - 40) & 0xffff, 4);
  let protocol = packet[6];
  let at = 40;
  while ([0, 43, 44, 60].includes(protocol) && at + 8 <= packet.length) {
    if (protocol === 44 && packet.readUInt16BE(at + 2) & 0xfff9) return;
    [protocol, at] = [packet[at], at + (protocol === 44 ? 8 : (packet[at + 1] + 1) * 8)];
  }
  repairTransport(packet.subarray(at, 40 + packet.readUInt16BE(4)), protocol, packet.subarray(8, 40), lengths);
}

/** Makes the checksums of the IP packet at `start` right, in place, and its length fields too unless told not to. */
export function repair(frame, start = 14, lengths = true) {
  const packet = frame.subarray(start);
  if (packet[0] >> 4 === 4 && packet.length >= 20) repairIpv4(packet, lengths);
  if (packet[0] >> 4 === 6 && packet.length >= 40) repairIpv6(packet, lengths);
  return frame;
}

/** A mutant of a frame whose IP header is at `start`, changed at or behind `from`. Most get past the checksums. */
export function mutateFrame(random, frame, start = 14, from = random(8) === 0 ? 0 : start) {
  const mutant = mutate(random, frame, from);
  return random(16) === 0 ? mutant : repair(mutant, start, random(4) !== 0);
}
