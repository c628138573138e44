import { expect, test } from 'vitest';
import { mbufPool } from '../../src/mbuf/pool.js';
import {
  arp,
  claims,
  echo,
  ethernet,
  fragmentOf,
  fragments,
  fromPeer,
  generalQuery,
  groupMac,
  hex,
  icmpError,
  ip,
  isAt,
  join,
  membership,
  OTHER_MAC,
  OUR_MAC,
  PEER_MAC,
  packet,
  pattern,
  toPeer,
  udp,
  V4,
  V6,
  whoHas,
} from '../stack/frames.js';
import { createHost } from '../stack/script.js';
import { createRandom, FUZZ_TIMEOUT, fuzz, mutateFrame, pick, repair } from './mutate.js';

/** Valid frames of every kind that the stack reads. Each entry is a run of frames that belong together. */
function corpusOf({ family, us, peer, other, far, group, request, reply, portUnreachable, tooBig, timeExceeded }) {
  const options =
    family === 4
      ? { options: hex('01 070704 00000000 4404 0500') }
      : { first: 0, options: hex('2b00 0104 00000000  3c00 0400 00000000  1100 001e 02aabb 00') };
  const sent = udp(us, 5001, peer, 9, pattern(20));
  const packets = [
    echo(peer, us, request),
    echo(peer, us, reply),
    echo(peer, family === 4 ? '10.0.0.255' : 'ff02::1', request),
    udp(peer, 9, us, 5000, pattern(30)),
    udp(peer, 9, us, 5000, pattern(30), options),
    udp(peer, 9, us, 1, pattern(30)),
    udp(peer, 9, far, 53, pattern(30)),
    packet(peer, us, 253, pattern(12)),
    icmpError(peer, us, portUnreachable, sent),
    icmpError(peer, us, portUnreachable, udp(us, 5001, peer, 9, 'x', options)),
    icmpError(peer, us, tooBig, udp(us, 5000, far, 9, pattern(20)), 1300),
    icmpError(peer, us, [timeExceeded, 1], fragmentOf(sent, 0, 16)),
    icmpError(peer, us, [timeExceeded, 0], echo(us, far, request)),
  ];
  const olderQuery =
    family === 4
      ? [peer, PEER_MAC, group, [0x11, 5], ip(group)]
      : ['fe80::1', PEER_MAC, group, [130, 0], join([0, 9, 0, 0], ip(group))];
  const frames = [
    ...packets.map(fromPeer),
    ethernet(groupMac(group), PEER_MAC, udp(peer, 9, group, 5000, 'x')),
    whoHas(us, other, OTHER_MAC),
    whoHas(us, family === 4 ? '0.0.0.0' : '::', OTHER_MAC),
    isAt(peer, PEER_MAC, us, OUR_MAC),
    family === 4 ? arp(1, OTHER_MAC, us, OUR_MAC, us) : claims(us, OTHER_MAC),
    generalQuery(family),
    membership(...olderQuery),
  ];
  const wholes = [
    echo(peer, us, request, pattern(90)),
    udp(peer, 9, us, 5000, pattern(90), family === 6 ? options : {}),
  ];
  return [...frames.map((frame) => [frame]), ...wholes.map((whole) => fragments(whole, 88).map(fromPeer))];
}

const CORPUS = [V4, V6].flatMap(corpusOf);

/** How a driver might hand the frame over: in pieces, shared, and with offload state that need not make sense. */
function shapeOf(random, frame) {
  const cuts = Array.from({ length: random(3) }, () => random(frame.length + 1)).sort((a, b) => a - b);
  const offload = {
    checksum: pick(random, ['unverified', 'partial', 'verified']),
    checksumStart: pick(random, [34, 54, random(200)]),
    checksumOffset: pick(random, [6, 16, random(200)]),
    segmentation: pick(random, ['none', 'udp', 'tcp4', 'tcp6']),
    segmentSize: random(40),
  };
  return { cuts, readOnly: random(4) === 0, offload: random(6) === 0 ? offload : {} };
}

async function busyHost(options) {
  const host = await createHost(options);
  const server = host.socket('udp6');
  const proxy = host.socket('udp6', { port: 53, anyAddress: true });
  for (const socket of [server, proxy])
    socket
      .removeAllListeners('message')
      .on('message', (bytes, remote) => remote.port > 0 && socket.reply(bytes, remote, () => {}));
  for (const { type, peer, group } of [V4, V6]) {
    server.addMembership(group);
    host
      .socket({ type, ipv6Only: true }, { port: 5001 })
      .removeAllListeners('error')
      .on('error', () => {})
      .connect(9, peer);
  }
  return host;
}

function expectServed({ link }) {
  for (const { us, peer, request, reply } of [V4, V6]) {
    link.input(whoHas(us, peer, PEER_MAC));
    link.take();
    for (const part of fragments(echo(peer, us, request, pattern(100)), 96, 0xbeef)) link.input(fromPeer(part));
    expect(link.take().map((frame) => frame.subarray(-108))).toEqual([
      toPeer(echo(us, peer, reply, pattern(100))).subarray(-108),
    ]);
  }
}

test.each(['ethernet', 'ip'])(
  'no mutant on an %s link throws or leaks',
  async (type) => {
    const host = await busyHost({ link: { type } });
    const { link, clock, stack } = host;
    const start = type === 'ip' ? 0 : 14;
    await fuzz(20_000, (random) => {
      const run = pick(random, CORPUS).map((frame) => frame.subarray(14 - start));
      const victim = random(run.length);
      run[victim] = mutateFrame(random, run[victim], start);
      for (const frame of random(2) ? run : run.reverse()) link.input(frame, shapeOf(random, frame));
      if (random(50) === 0) clock.advance(random(5000));
      link.take();
    });
    clock.advance(700_000);
    expect([mbufPool.stats().inUse.mbufs, stack.counters().reassemblies]).toEqual([0, 0]);
    // The mutants got past the checksums, into every layer.
    for (const name of ['echoesAnswered', 'ipReassembled', 'udpReceived', 'icmpErrorsReceived', 'icmpErrorsSent']) {
      expect(stack.counters()[name], name).toBeGreaterThan(100);
    }
    if (type === 'ethernet') expectServed(host);
  },
  FUZZ_TIMEOUT,
);

test('after 100,000 malformed frames, forged neighbours and unfinished fragments, a client is served', async () => {
  const host = await busyHost({ addresses: ['10.0.0.2/8', 'fd00::2/64'] });
  const { link, stack } = host;
  const random = createRandom();
  const forgeries = [V4, V6].flatMap(({ family, us, other, request }) => {
    const source = family === 4 ? 27 : 35;
    return [
      [whoHas(us, other, OTHER_MAC), family === 4 ? 29 : source],
      [fromPeer(echo(other, us, request)), source],
      [fromPeer(fragmentOf(udp(other, 9, us, 9, pattern(3000)), 0, 1400)), source],
    ];
  });
  for (let i = 0; i < 50_000; i++) {
    link.input(mutateFrame(random, pick(random, CORPUS)[0]));
    const [frame, source] = pick(random, forgeries);
    frame.writeUIntBE(0x10000 + i, source, 3);
    link.input(repair(frame));
    link.take();
  }
  expect(stack.counters()).toMatchObject({ neighbours: 1024 + 256, reassemblies: 256 });
  expect(mbufPool.stats().inUse.mbufs).toBeLessThanOrEqual(2048);
  expectServed(host);
});
