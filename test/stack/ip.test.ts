import { describe, expect, test } from 'vitest';
import { mbufPool } from '../../src/mbuf/pool.js';
import {
  BROADCAST,
  echo,
  ethernet,
  fromPeer,
  groupMac,
  hex,
  icmp,
  icmpError,
  join,
  OTHER_MAC,
  OUR_LINK_LOCAL,
  OUR_MAC,
  PEER_MAC,
  packet,
  pattern,
  toPeer,
  udp,
  V4,
  V6,
} from './frames.js';
import { createHost, texts } from './script.js';

describe.each([V4, V6])('IPv$family', ({ family, us, peer, other, far, request, reply, header, portUnreachable }) => {
  const ping = fromPeer(echo(peer, us, request));
  const pong = toPeer(echo(us, peer, reply));

  test.each([0, 1, 56, 1452 - 1])('answers an echo of %i bytes in place', async (size) => {
    const { link, stack } = await createHost();
    const frame = fromPeer(echo(peer, us, request, pattern(size)));
    const before = mbufPool.stats().bytesCopied;
    link.input(frame);
    // The script's own copies in and out are the only ones.
    expect(mbufPool.stats().bytesCopied - before).toBe(2 * frame.length);
    link.expect(toPeer(echo(us, peer, reply, pattern(size))));
    expect(stack.counters().echoesAnswered).toBe(1);
  });

  test('answers an echo of nothing but zeros with the right checksum', async () => {
    const { link } = await createHost();
    link.input(fromPeer(icmp(peer, us, [request, 0], Buffer.alloc(12))));
    link.expect(toPeer(icmp(us, peer, [reply, 0], Buffer.alloc(12))));
  });

  test('takes a packet that is cut anywhere, read-only or padded', async () => {
    const { link } = await createHost();
    for (let cut = 0; cut < ping.length; cut++) {
      link.input(join(ping, Buffer.alloc(cut % 3)), { cuts: [cut], readOnly: cut % 2 === 0 });
      link.expect(pong);
    }
  });

  test('counts and drops a frame that is cut short anywhere', async () => {
    const { link, drops } = await createHost();
    for (let length = 0; length < ping.length; length++) link.input(ping.subarray(0, length));
    link.expect();
    expect(drops()).toEqual({ frameTooShort: 14, ipMalformed: ping.length - 14 });
  });

  test.each([
    ['frameNotForUs', ethernet(OTHER_MAC, PEER_MAC, echo(peer, us, request))],
    ['frameNotForUs', ethernet(groupMac('239.9.9.9'), PEER_MAC, echo(peer, us, request))],
    ['frameBadSource', ethernet(OUR_MAC, BROADCAST, echo(peer, us, request))],
    ['frameBadSource', ethernet(OUR_MAC, OUR_MAC, echo(peer, us, request))],
    ['frameUnknownType', ethernet(OUR_MAC, PEER_MAC, echo(peer, us, request), 0x8100)],
    ['ipNotForUs', fromPeer(echo(peer, other, request))],
    ['ipNotForUs', fromPeer(echo(peer, family === 4 ? '127.0.0.1' : '::1', request))],
    ['ipNotJoined', fromPeer(echo(peer, family === 4 ? '224.0.0.9' : 'ff02::9', request))],
    ['icmpBadChecksum', join(ping.subarray(0, -1), [0xee])],
    ...[
      us,
      ...(family === 4
        ? ['127.0.0.1', '0.0.0.0', '224.0.0.1', '10.0.0.255']
        : ['::1', '::', 'ff02::1', '::ffff:a00:1']),
    ].map((source) => ['ipBadSource', fromPeer(echo(source, us, request))]),
  ])('drops for the reason %s (%#)', async (reason, frame) => {
    const { link, drops } = await createHost();
    link.input(frame);
    link.expect();
    expect(drops()).toEqual({ [reason]: 1 });
  });

  test('answers a far host through the gateway', async () => {
    const { link } = await createHost();
    link.input(fromPeer(echo(far, us, request)));
    link.expect(toPeer(echo(us, far, reply)));
  });

  test('runs on a link without Ethernet', async () => {
    const { link, drops } = await createHost({ link: { type: 'ip' } });
    link.input(echo(far, us, request));
    link.expect(echo(us, far, reply));
    link.input(hex(''));
    link.input(Buffer.alloc(40, 0x55));
    expect(drops()).toEqual({ frameTooShort: 1, ipMalformed: 1 });
  });

  test('reports an unknown protocol', async () => {
    const { link } = await createHost();
    const unknown = packet(peer, us, 253, pattern(16));
    link.input(fromPeer(unknown));
    link.expect(toPeer(family === 4 ? icmpError(us, peer, [3, 2], unknown) : icmpError(us, peer, [4, 1], unknown, 6)));
  });

  test('reports a closed port, and quotes no more than the least MTU holds', async () => {
    const { link } = await createHost();
    const datagram = udp(peer, 9, us, 9, pattern(1400));
    link.input(fromPeer(datagram), { cuts: [20, 100] });
    const quote = datagram.subarray(0, (family === 4 ? 576 : 1280) - header - 8);
    link.expect(toPeer(icmpError(us, peer, portUnreachable, quote)));
  });

  test('sends no error about a packet for a group', async () => {
    const { link } = await createHost();
    link.input(fromPeer(udp(peer, 9, family === 4 ? '10.0.0.255' : 'ff02::1', 9, 'x')));
    link.input(ethernet(BROADCAST, PEER_MAC, udp(peer, 9, us, 9, 'x')));
    link.expect();
  });

  test('limits errors to a burst of 50, and then 100 a second', async () => {
    const { link, clock, drops } = await createHost();
    const knock = () => {
      for (let i = 0; i < 80; i++) link.input(fromPeer(udp(peer, 9, us, 9, 'x')));
      return link.take().length;
    };
    expect(knock()).toBe(50);
    clock.advance(100);
    expect(knock()).toBe(10);
    expect(drops()).toEqual({ udpNoSocket: 160, icmpRateLimited: 100 });
  });
});

describe('IPv4 alone', () => {
  const { us, peer } = V4;

  test('drops a header with a wrong checksum', async () => {
    const { link, drops } = await createHost();
    link.input(fromPeer(echo(peer, us, 8).fill(9, 8, 9)));
    expect(drops()).toEqual({ ipBadChecksum: 1 });
  });

  test('steps over options', async () => {
    const { link } = await createHost();
    link.input(fromPeer(echo(peer, us, 8, pattern(8), { options: hex('01 070704 00000000 00 ffffff') })));
    link.expect(toPeer(echo(us, peer, 0)));
  });

  test('points at a malformed option, and drops a source route in silence', async () => {
    const { link, drops } = await createHost();
    const malformed = echo(peer, us, 8, pattern(8), { options: hex('01 0709 00') });
    link.input(fromPeer(malformed));
    link.input(fromPeer(echo(peer, us, 8, pattern(8), { options: hex('830704 0a000009 00') })));
    link.expect(toPeer(icmpError(us, peer, [12, 0], malformed, 21 << 24)));
    expect(drops()).toEqual({ ipBadOption: 2 });
  });

  test('ignores an echo to a broadcast address', async () => {
    const { link } = await createHost();
    link.input(ethernet(BROADCAST, PEER_MAC, echo(peer, '10.0.0.255', 8)));
    link.expect();
  });

  test('has no broadcast address in a /31', async () => {
    const { link } = await createHost({ addresses: ['10.0.0.3/31'], gateway: [], link: { type: 'ip' } });
    link.input(echo('10.0.0.2', '10.0.0.3', 8));
    link.expect(echo('10.0.0.3', '10.0.0.2', 0));
  });
});

describe('IPv6 alone', () => {
  const { us, peer } = V6;
  const behind = (first, headers, to = us) => udp(peer, 9, to, 5000, 'x', { first, options: hex(headers) });

  test('answers an echo to all nodes from an address of its own', async () => {
    const { link } = await createHost({
      link: { type: 'ip' },
      addresses: [`${OUR_LINK_LOCAL}/64`],
      linkLocal: false,
      gateway: [],
    });
    link.input(echo('fe80::1', 'ff02::1', 128));
    link.expect(echo(OUR_LINK_LOCAL, 'fe80::1', 129));
  });

  test('steps over hop-by-hop, routing, atomic fragment and destination headers', async () => {
    const { link, socket } = await createHost();
    const listener = socket('udp6');
    link.input(fromPeer(behind(0, '2b00 0104 00000000  2c00 0400 00000000  3c00 0000 00000001  1100 001e 02aabb 00')), {
      cuts: [60],
    });
    expect(texts(listener)).toEqual(['x']);
  });

  test.each([
    ['an unknown option that is to be dropped', behind(60, '1100 5e04 00000000'), null],
    ['an unknown option that is to be reported', behind(60, '1100 9e04 00000000'), [2, 42]],
    ['the same to a group', behind(60, '1100 9e04 00000000', 'ff02::1'), [2, 42]],
    ['an unknown option that is to be reported unless to a group', behind(60, '1100 de04 00000000'), [2, 42]],
    ['the same to a group', behind(60, '1100 de04 00000000', 'ff02::1'), null],
    ['an option that overruns its header', behind(60, '1100 0109 00000000'), null],
    ['a routing header with segments left', behind(43, '1100 0001 00000000'), [0, 42]],
    ['a hop-by-hop header that is not the first', behind(60, '0000 0104 00000000  1100 0104 00000000'), [1, 40]],
    ['two fragment headers', behind(44, '2c00 0000 00000001  1100 0000 00000001'), null],
    ['nine extension headers', behind(60, `${'3c00 0104 00000000'.repeat(8)} 1100 0104 00000000`), null],
    ['no next header', behind(60, '3b00 0104 00000000'), null],
  ])('refuses %s', async (_, refused, problem) => {
    const { link, socket, drops } = await createHost();
    const listener = socket('udp6');
    link.input(fromPeer(refused));
    link.expect(...(problem ? [toPeer(icmpError(us, peer, [4, problem[0]], refused, problem[1]))] : []));
    expect([texts(listener), Object.values(drops())]).toEqual([[], [1]]);
  });

  test('sends no error about an error', async () => {
    const { link, drops } = await createHost();
    link.input(fromPeer(icmp(peer, us, [1, 0], pattern(60), { first: 60, options: hex('3a00 9e04 00000000') })));
    link.expect();
    expect(drops()).toEqual({ ipBadOption: 1 });
  });
});
