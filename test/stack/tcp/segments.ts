/** TCP segments as plain objects, encoded and decoded apart from the code under test. */
const FLAGS = 'FSRPA';

function encodeOptions({ mss, scale, sackOk, ts, sack }) {
  const word = (value) => [value >>> 24, (value >>> 16) & 255, (value >>> 8) & 255, value & 255];
  const bytes = [
    ...(mss === undefined ? [] : [2, 4, mss >> 8, mss & 255]),
    ...(scale === undefined ? [] : [3, 3, scale]),
    ...(sackOk ? [4, 2] : []),
    ...(ts ? [8, 10, ...ts.flatMap(word)] : []),
    ...(sack ? [5, 2 + 8 * sack.length, ...sack.flat().flatMap(word)] : []),
  ];
  return Buffer.from([...bytes, ...Array(-bytes.length & 3).fill(0)]);
}

/** The checksum is left 0. */
export function encode(segment) {
  const options = segment.options ?? encodeOptions(segment);
  const header = Buffer.alloc(20);
  header.writeUInt16BE(segment.from, 0);
  header.writeUInt16BE(segment.to, 2);
  header.writeUInt32BE(segment.seq >>> 0, 4);
  header.writeUInt32BE(segment.ack >>> 0, 8);
  header[12] = (20 + options.length) << 2;
  for (const flag of segment.flags) header[13] |= 1 << FLAGS.indexOf(flag);
  header.writeUInt16BE(segment.win ?? 65535, 14);
  return Buffer.concat([header, options, Buffer.from(segment.data ?? '')]);
}

export function decode(bytes) {
  const end = (bytes[12] >> 4) * 4;
  const segment = {
    from: bytes.readUInt16BE(0),
    to: bytes.readUInt16BE(2),
    seq: bytes.readUInt32BE(4),
    ack: bytes.readUInt32BE(8),
    flags: [...FLAGS].filter((_, bit) => bytes[13] & (1 << bit)).join(''),
    win: bytes.readUInt16BE(14),
    data: bytes.subarray(end),
  };
  for (let at = 20; at < end; at += bytes[at] === 1 ? 1 : bytes[at + 1]) {
    const pair = (i) => [bytes.readUInt32BE(at + 2 + 8 * i), bytes.readUInt32BE(at + 6 + 8 * i)];
    if (bytes[at] === 2) segment.mss = bytes.readUInt16BE(at + 2);
    if (bytes[at] === 3) segment.scale = bytes[at + 2];
    if (bytes[at] === 4) segment.sackOk = true;
    if (bytes[at] === 5) segment.sack = Array.from({ length: bytes[at + 1] >> 3 }, (_, i) => pair(i));
    if (bytes[at] === 8) segment.ts = pair(0);
  }
  return segment;
}
