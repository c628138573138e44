// Opens a TAP device and prints a line for each frame that Linux sends on it. Stop it with Ctrl-C.
//
//   sudo node examples/frame-logger.js [NAME]
//   ping 10.77.0.2
import { createFrameStream, openTap } from 'tapkit';

const TYPES = new Map([
  [0x0800, 'IPv4'],
  [0x0806, 'ARP'],
  [0x8100, 'VLAN'],
  [0x86dd, 'IPv6'],
]);

/** @param {Buffer} bytes */
const mac = (bytes) => bytes.toString('hex').replace(/..(?!$)/g, '$&:');

const card = await openTap({ name: process.argv[2] ?? 'tap0', hostAddresses: ['10.77.0.1/24'] });
const frames = createFrameStream(card.interface);
process.once('SIGINT', () => card.close());
console.log(`Listening on ${card.name}`);

for await (const frame of frames) {
  const type = frame.readUInt16BE(12);
  const name = TYPES.get(type) ?? `type 0x${type.toString(16)}`;
  console.log(`${mac(frame.subarray(6, 12))} > ${mac(frame.subarray(0, 6))} ${name}, ${frame.length} bytes`);
}
console.log(`${frames.counters().inputPackets} frames`);
