// Floods the stack with malformed frames, SYNs that are never followed up and fragments that are never finished, then
// has curl fetch a page from it. Prints the outcome and the peak of resident memory as JSON.
//
//   node bench/flood.js [COUNT]      COUNT of each kind; 100,000 by default
import { execFile } from 'node:child_process';
import { randomFillSync, randomInt } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { requireIsolation, runIsolated } from './isolate.js';

/** Both addresses. The stack's is filled in once it is known. */
const ETHERNET = Buffer.from('000000000000020000000099', 'hex');
const IPV6_ADDRESSES = Buffer.from(`fd77${'99'.padStart(28, '0')}fd77${'2'.padStart(28, '0')}`, 'hex');

function checksum(bytes, initial = 0) {
  let sum = initial;
  for (let i = 0; i < bytes.length; i += 2) sum += (bytes[i] << 8) + (bytes[i + 1] ?? 0);
  return 0xffff - (((sum - 1) % 0xffff) + 1);
}

/** From one of many addresses behind the gateway. */
function ipv4(index, protocol, payload, fragment = 0) {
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

function ipv6(nextHeader, payload) {
  const header = Buffer.of(0x86, 0xdd, 0x60, 0, 0, 0, payload.length >> 8, payload.length, nextHeader, 64);
  return Buffer.concat([ETHERNET, header, IPV6_ADDRESSES, payload]);
}

const noise = (length) => randomFillSync(Buffer.alloc(length));

const KINDS = {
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

async function flood(count) {
  requireIsolation();
  const { createBridge, createFrameStream, createPair, createStack, mbufPool, openTap, startServices } = await import(
    'tapkit'
  );
  const tap = await openTap({ hostAddresses: ['10.77.0.1/24'] });
  const [host, hostPort] = createPair();
  const [source, sourcePort] = createPair();
  const bridge = createBridge([tap.interface, hostPort.interface, sourcePort.interface]);
  const stack = await createStack(host.interface, { addresses: ['10.77.0.2/24', 'fd77::2/64'], gateway: '10.77.0.1' });
  await startServices(stack, ['http']);
  await stack.ping('10.77.0.1');
  const frames = createFrameStream(source.interface).resume();
  ETHERNET.set(host.controller.getHardwareAddress());

  const start = performance.now();
  for (let i = 0; i < count; i++) {
    for (const make of Object.values(KINDS)) frames.write(make(i));
    if (i % 16 === 15) await nextTurn();
  }
  const seconds = Math.round(performance.now() - start) / 1000;
  const curl = await promisify(execFile)('curl', ['-sS', '--noproxy', '*', '-m', '10', 'http://10.77.0.2/status.json']);
  const { tcp, reassemblies, drops } = JSON.parse(curl.stdout);
  for (const part of [stack, frames, bridge, tap, host, hostPort, source, sourcePort]) await part.close();
  return {
    each: count,
    seconds,
    served: tcp.passiveOpens === 1,
    peakResidentMegabytes: Math.round((process.resourceUsage().maxRSS * 1024) / 1e6),
    halfOpen: tcp.halfOpen,
    cookiesSent: tcp.cookiesSent,
    cookiesAccepted: tcp.cookiesAccepted,
    reassemblies,
    mbufsLeft: mbufPool.stats().inUse.mbufs,
    drops,
  };
}

const [first = 100_000, second] = process.argv.slice(2);
const result = first === '--inside' ? await flood(Number(second)) : runIsolated(fileURLToPath(import.meta.url), first);
console.log(JSON.stringify(result, null, 2));
