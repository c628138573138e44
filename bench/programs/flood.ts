/**
 * Floods the stack with malformed frames, SYNs that are never followed up and fragments that are never finished, then
 * has curl fetch a page from it. Prints the peak of resident memory as JSON, and fails if curl is not served.
 */
import { randomFillSync, randomInt } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { createBridge, createFrameStream, createPair, createStack, mbufPool, openTap, startServices } from 'tapkit';
import { output, requireOwnNamespace } from '../lab.js';

const EACH = Number(process.argv[2] ?? 100_000);

/** Both addresses. The stack's is filled in once it is known. */
const ETHERNET = Buffer.from('000000000000020000000099', 'hex');
const IPV6_ADDRESSES = Buffer.from(`fd77${'99'.padStart(28, '0')}fd77${'2'.padStart(28, '0')}`, 'hex');

function checksum(bytes: Buffer, initial = 0) {
  let sum = initial;
  for (let i = 0; i < bytes.length; i += 2) sum += (bytes[i] << 8) + (bytes[i + 1] ?? 0);
  return 0xffff - (((sum - 1) % 0xffff) + 1);
}

/** From one of many addresses behind the gateway. */
function ipv4(index: number, protocol: number, payload: Buffer, fragment = 0) {
  const header = Buffer.from([0x45, 0, 0, 0, 0, 0, 0, 0, 64, protocol, 0, 0, 10, 99, index >> 8, index, 10, 77, 0, 2]);
  header.writeUInt16BE(20 + payload.length, 2);
  header.writeUInt16BE(index >> 16, 4);
  header.writeUInt16BE(fragment, 6);
  header.writeUInt16BE(checksum(header), 10);
  if (protocol === 6) {
    const pseudoHeader = 0xffff - checksum(header.subarray(12)) + protocol + payload.length;
    payload.writeUInt16BE(checksum(payload.fill(0, 16, 18), pseudoHeader), 16);
  }
  return Buffer.concat([ETHERNET, Buffer.of(8, 0), header, payload]);
}

function ipv6(nextHeader: number, payload: Buffer) {
  const header = Buffer.of(0x86, 0xdd, 0x60, 0, 0, 0, payload.length >> 8, payload.length, nextHeader, 64);
  return Buffer.concat([ETHERNET, header, IPV6_ADDRESSES, payload]);
}

const noise = (length: number) => randomFillSync(Buffer.alloc(length));

const KINDS: Record<string, (index: number) => Buffer> = {
  malformed: (i) =>
    [
      () => Buffer.concat([ETHERNET, Buffer.of(8, i & 4 ? 6 : 0), noise(randomInt(100))]),
      () => ipv4(i, 6, noise(20 + randomInt(100))),
      () => ipv4(i, i & 4 ? 1 : 17, noise(randomInt(100))),
      () => ipv6([0, 6, 43, 58][(i >> 2) & 3], noise(randomInt(100))),
    ][i & 3](),
  halfOpen(i) {
    const syn = Buffer.concat([noise(8), Buffer.from('000000006002ffff00000000020405b4', 'hex')]);
    syn.writeUInt16BE(1024 + (i % 60_000), 0);
    syn.writeUInt16BE(80, 2);
    return ipv4(i, 6, syn);
  },
  fragment(i) {
    if (i & 1) return ipv4(i, 17, Buffer.alloc(1480), 0x2000 | (185 * randomInt(40)));
    const fragment = Buffer.alloc(1448).fill(17, 0, 1).fill(1, 3, 4);
    fragment.writeUInt32BE(i, 4);
    return ipv6(44, fragment);
  },
};

requireOwnNamespace();
const tap = await openTap({ hostAddresses: ['10.77.0.1/24'] });
const [host, hostPort] = createPair();
const [source, sourcePort] = createPair();
const bridge = createBridge([tap.interface, hostPort.interface, sourcePort.interface]);
const stack = await createStack(host.interface, { addresses: ['10.77.0.2/24', 'fd77::2/64'], gateway: '10.77.0.1' });
await startServices(stack, ['http']);
await stack.ping('10.77.0.1');
const frames = createFrameStream(source.interface).resume();
ETHERNET.write(String(host.mac).replaceAll(':', ''), 'hex');

for (let i = 0; i < EACH; i++) {
  for (const make of Object.values(KINDS)) frames.write(make(i));
  if (i % 16 === 15) await nextTurn();
}
const { tcp } = JSON.parse(
  await output(['curl', '-fsS', '--noproxy', '*', '-m', '10', 'http://10.77.0.2/status.json']),
);
if (tcp.halfOpen + tcp.cookiesSent < EACH) throw new Error('The flood did not reach the stack');
for (const part of [stack, frames, bridge, tap, host, hostPort, source, sourcePort]) await part.close();
const floodMegabytes = (process.resourceUsage().maxRSS * 1024) / 1e6;
const { halfOpen, cookiesAccepted } = tcp;
console.log(JSON.stringify({ floodMegabytes, halfOpen, cookiesAccepted, mbufsLeft: mbufPool.stats().inUse.mbufs }));
