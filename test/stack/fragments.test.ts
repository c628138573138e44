import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { mbufPool } from '../../src/mbuf/pool.js';
import {
  echo,
  fragmentOf,
  fragments,
  fromPeer,
  icmpError,
  join,
  packet,
  pattern,
  toPeer,
  udp,
  V4,
  V6,
} from './frames.js';
import { createHost, send, texts } from './script.js';

describe.each([V4, V6])(
  'IPv$family fragments',
  ({ family, type, us, peer, far, header, largest, request, reply, timeExceeded, tooBig }) => {
    const datagram = udp(peer, 9, us, 5000, pattern(56));
    const piece = (start, end, id = 7) => fromPeer(fragmentOf(datagram, start, end, id));

    test.each([1500, family === 4 ? 68 : 1280])('carry the largest echo both ways at MTU %i', async (mtu) => {
      const { link, stack } = await createHost();
      link.change({ mtu });
      for (const part of fragments(echo(peer, us, request, pattern(largest)), mtu)) link.input(fromPeer(part));
      link.expect(...fragments(echo(us, peer, reply, pattern(largest)), mtu).map(toPeer));
      expect(stack.counters()).toMatchObject({ ipReassembled: 1, ipFragmented: 1, reassemblies: 0 });
    });

    test('start one byte above the MTU, and differ in their identification', async () => {
      const { link, socket } = await createHost();
      const sender = socket(type);
      const fits = pattern(1500 - header - 8);
      sender.send(fits, 9, peer);
      link.expect(toPeer(udp(us, 5000, peer, 9, fits)));
      for (const _ of [1, 2]) sender.send(join(fits, 'x'), 9, peer);
      const ids = link.sent.map((frame) => (family === 4 ? frame.readUInt16BE(18) : frame.readUInt32BE(58)));
      expect([ids[0] === ids[1], ids[1] === ids[2], ids[2] === ids[3]]).toEqual([true, false, true]);
      const parts = fragments(udp(us, 5000, peer, 9, join(fits, 'x'))).map(toPeer);
      link.expect(...parts, ...parts);
    });

    test('reassemble in any order', async () => {
      const { link, socket } = await createHost();
      const listener = socket(type);
      const starts = [0, 8, 16, 24, 32, 40, 48, 56];
      const property = fc.property(fc.shuffledSubarray(starts, { minLength: 8 }), (order) => {
        for (const start of order) link.input(piece(start, start + 8));
        expect(listener.messages.splice(0).map(({ text }) => text)).toEqual([pattern(56).toString('latin1')]);
      });
      fc.assert(property, { seed: 1, numRuns: 100 });
    });

    test('survive an exact repeat, and keep two datagrams apart', async () => {
      const { link, socket, drops } = await createHost();
      const listener = socket(type);
      for (const frame of [piece(0, 32), piece(0, 16, 8), piece(0, 32), piece(32, 64), piece(16, 64, 8)])
        link.input(frame);
      expect([texts(listener).length, drops()]).toEqual([2, { fragmentDuplicate: 1 }]);
    });

    const short = udp(peer, 9, us, 5000, pattern(16));
    const long = udp(peer, 9, us, 5000, pattern(200));
    test.each([
      ['overlaps the one before', [piece(0, 32), piece(24, 40)]],
      ['overlaps the one behind', [piece(24, 40), piece(0, 32)]],
      ['covers another', [piece(16, 24), piece(8, 32)]],
      ['lies inside another', [piece(8, 32), piece(16, 24)]],
      ['ends before data already seen', [piece(32, 40), fromPeer(fragmentOf(short, 16, 24))]],
      ['lies behind the end', [piece(56, 64), fromPeer(fragmentOf(long, 64, 72))]],
      ['is a second end', [piece(56, 64), fromPeer(fragmentOf(long, 200, 208))]],
    ])('are all dropped when one %s', async (_, frames) => {
      const { link, stack } = await createHost();
      for (const frame of frames) link.input(frame);
      expect(stack.counters()).toMatchObject({ reassemblies: 0, drops: { fragmentOverlap: 1 } });
    });

    test('are refused if of an odd length, or beyond the largest datagram', async () => {
      const { link, stack, drops } = await createHost();
      link.input(piece(0, 13));
      link.input(fromPeer(fragmentOf(join(datagram, Buffer.alloc(66_000)), 65_528, 65_544)));
      expect([stack.counters().reassemblies, Object.values(drops())]).toEqual([0, [2]]);
      expect(link.take()).toHaveLength(family === 4 ? 0 : 2);
    });

    test('time out, with an error if the first had come', async () => {
      const { link, clock, drops } = await createHost();
      link.input(piece(0, 16));
      link.input(piece(16, 32, 8));
      clock.advance(family === 4 ? 29_999 : 59_999);
      link.expect();
      clock.advance(1);
      link.expect(toPeer(icmpError(us, peer, [timeExceeded, 1], fragmentOf(datagram, 0, 16))));
      expect(drops()).toEqual({ reassemblyTimeout: 2 });
    });

    test('are bounded in number and in bytes, pin no mbuf, and leave room for a new datagram', async () => {
      const { link, stack, socket } = await createHost();
      const listener = socket(type);
      for (let id = 100; id < 1100; id++) link.input(piece(8, 16, id));
      expect(stack.counters().reassemblies).toBe(256);
      const big = udp(peer, 9, us, 5000, Buffer.alloc(65_000));
      for (let id = 2000; id < 2100; id++) link.input(fromPeer(fragmentOf(big, 0, 64_000, id)));
      expect([stack.counters().reassemblies, mbufPool.stats().inUse.mbufs]).toEqual([65, 0]);
      link.input(piece(0, 32));
      link.input(piece(32, 64));
      expect(texts(listener)).toHaveLength(1);
    });

    describe('and the path MTU', () => {
      const payload = pattern(1400);
      const sent = udp(us, 5000, far, 9, payload);
      const complaint = (mtu, about = sent) => fromPeer(icmpError(peer, us, tooBig, about.subarray(0, 100), mtu));

      test('falls for one destination, never rises by a report, and is forgotten after ten minutes', async () => {
        const { link, socket, clock } = await createHost();
        const sender = socket(type);
        link.input(complaint(1300));
        link.input(complaint(1400));
        await send(sender, payload, 9, far);
        await send(sender, payload, 9, peer);
        link.expect(...fragments(sent, 1300).map(toPeer), toPeer(udp(us, 5000, peer, 9, payload)));
        clock.advance(600_000);
        await send(sender, payload, 9, far);
        link.expect(toPeer(sent));
      });

      test('has a floor', async () => {
        const { link, socket } = await createHost();
        const sender = socket(type);
        link.input(complaint(100));
        await send(sender, payload, 9, far);
        await send(sender, 'x', 9, far);
        const large = family === 4 ? fragments(sent, 552) : [sent];
        link.expect(...large.map(toPeer), toPeer(udp(us, 5000, far, 9, 'x', { flags: 0 })));
      });

      test('does not fall for a report about a connection or a port that is not open (RFC 5927, 7.2)', async () => {
        const { link, socket } = await createHost();
        const sender = socket(type);
        const tcpHeader = Buffer.from('13880009000000010000000050100100' + '00000000', 'hex');
        link.input(complaint(1300, packet(us, far, 6, Buffer.concat([tcpHeader, payload]))));
        link.input(complaint(1300, udp(us, 5001, far, 9, payload)));
        await send(sender, payload, 9, far);
        link.expect(toPeer(sent));
      });

      test("does not fall for a report about somebody else's packet", async () => {
        const { link, socket, drops } = await createHost();
        link.input(complaint(1300, udp(peer, 5000, far, 9, payload)));
        await send(socket(type), payload, 9, far);
        link.expect(toPeer(sent));
        expect(drops()).toEqual({ icmpMalformed: 1 });
      });
    });
  },
);
