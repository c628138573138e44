import { once } from 'node:events';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createPair } from '../../src/drivers/pair/pair.js';
import { IP } from '../../src/sockets/internals.js';
import { createStack } from '../../src/sockets/Stack.js';
import { IpAddress } from '../../src/wire/IpAddress.js';
import { echo, fromPeer, icmp, icmpError, OUR_LINK_LOCAL, pattern, toPeer, udp, V4, V6 } from '../stack/frames.js';
import { codeOf, createHost, FakeLink, send, turn, withCode } from '../stack/script.js';

describe.each([V4, V6])(
  'ping over IPv$family',
  ({ family, us, peer, other, far, header, largest, reply, timeExceeded }) => {
    const replyTo = (frame, from = peer) =>
      fromPeer(icmp(from, us, [reply, 0], frame.subarray(14 + header + 4), { ttl: 61 }));

    test('matches replies to several requests in flight', async () => {
      const { link, stack, clock } = await createHost();
      const pings = [stack.ping(peer), stack.ping(far, { size: 0 })];
      const [first, second] = link.take();
      clock.advance(2);
      link.input(replyTo(second, far));
      clock.advance(3);
      link.input(replyTo(first));
      expect(await Promise.all(pings)).toEqual([
        { address: peer, bytes: 64, sequence: 1, ttl: 61, time: 5 },
        { address: far, bytes: 8, sequence: 2, ttl: 61, time: 2 },
      ]);
    });

    test('times out in spite of replies from the wrong host or with the wrong bytes', async () => {
      const { link, stack, clock, drops } = await createHost();
      const result = codeOf(stack.ping(peer, { timeout: 200 }));
      const [request] = link.take();
      link.input(replyTo(request, other));
      link.input(replyTo(request.subarray(0, -1)));
      clock.advance(200);
      link.input(replyTo(request));
      expect([await result, drops()]).toEqual(['ETIMEDOUT', { echoUnexpected: 3 }]);
    });

    test.each([
      [[family === 4 ? 3 : 1, 0], 'ENETUNREACH'],
      [family === 4 ? [3, 1] : [1, 3], 'EHOSTUNREACH'],
      [[timeExceeded, 0], 'EHOSTUNREACH'],
      [[family === 4 ? 12 : 4, 0], 'EPROTO'],
    ])('fails on the ICMP error %j with %s', async (kind, code) => {
      const { link, stack } = await createHost();
      const result = codeOf(stack.ping(far));
      link.input(fromPeer(icmpError(peer, us, kind, link.take()[0].subarray(14, 14 + header + 8))));
      expect(await result).toBe(code);
    });

    test('reaches the stack itself', async () => {
      const { stack } = await createHost();
      for (const address of [us, family === 4 ? '127.0.0.5' : '::1']) {
        expect(await stack.ping(address, { size: largest })).toMatchObject({ address, bytes: largest + 8 });
      }
    });

    test('refuses what cannot work, and can be aborted', async () => {
      const { stack } = await createHost({ gateway: [] });
      const controller = new AbortController();
      const { signal } = controller;
      const calls = [[far], ['nowhere'], [peer, { size: largest + 1 }], [peer, { timeout: 0 }], [peer, { signal }]];
      const codes = calls.map((call) => codeOf(stack.ping(...call)));
      controller.abort();
      codes.push(codeOf(stack.ping(peer, { signal })));
      expect((await Promise.all(codes)).join(' ')).toBe(
        'ENETUNREACH ERR_INVALID_ARG_VALUE ERR_OUT_OF_RANGE ERR_INVALID_ARG_VALUE ABORT_ERR ABORT_ERR',
      );
    });

    test.each([true, false])('works between two stacks on a pair (offload: %s)', async (offload) => {
      const cards = createPair({ offload });
      onTestFinished(() => Promise.all(cards.map((card) => card.close())).then(() => {}));
      const [stack] = await Promise.all(
        [us, peer].map((address, i) => createStack(cards[i].interface, { addresses: [`${address}/24`], dadWait: 5 })),
      );
      const burst = await Promise.all(Array.from({ length: 5000 }, () => stack.ping(peer, { timeout: 50_000 })));
      expect(new Set(burst.map(({ sequence }) => sequence)).size).toBe(5000);
      for (const size of [largest, 0, 1472])
        expect(await stack.ping(peer, { size })).toMatchObject({ bytes: size + 8 });
    });
  },
);

async function withTunnel() {
  const host = await createHost();
  const tunnel = new FakeLink({ name: 'tun0', type: 'ip', mtu: 1400 });
  await host.stack.addInterface(tunnel, { addresses: ['10.9.0.2/24', 'fd09::2/64'], linkLocal: false });
  return { ...host, tunnel };
}

describe('addresses and routes', () => {
  test('are listed', async () => {
    const { stack } = await createHost({ addresses: ['10.0.0.2/24', 'FD00:0::2/64'], gateway: 'fe80::1' });
    expect(stack.addresses()).toEqual([
      { address: '10.0.0.2', prefixLength: 24, family: 'IPv4', interface: 'eth0' },
      { address: 'fd00::2', prefixLength: 64, family: 'IPv6', interface: 'eth0' },
      { address: OUR_LINK_LOCAL, prefixLength: 64, family: 'IPv6', interface: 'eth0' },
    ]);
    expect(stack.routes().map(({ destination, gateway }) => [destination, gateway])).toEqual([
      ['fd00::/64', null],
      ['fe80::/64', null],
      ['10.0.0.0/24', null],
      ['::/0', 'fe80::1'],
    ]);
  });

  test('send by the longest prefix, then by a link that is up, then by metric', async () => {
    const { stack, link, tunnel, socket } = await withTunnel();
    const sender = socket('udp4');
    const leavesBy = () => {
      sender.send('x', 9, V4.far);
      return [link, tunnel].find((each) => each.take().some((frame) => frame.at(-1) === 0x78))?.name;
    };
    stack.addRoute({ destination: 'default', interface: 'tun0', metric: 5 });
    expect(leavesBy()).toBe('eth0');
    link.change({ active: false });
    expect(leavesBy()).toBe('tun0');
    link.change({ active: true });
    stack.addRoute({ destination: '192.0.2.99/24', gateway: '10.9.0.1', metric: 9 });
    expect(leavesBy()).toBe('tun0');
    stack.removeRoute({ destination: '192.0.2.0/24' });
    expect(leavesBy()).toBe('eth0');
  });

  test('choose the source by scope, interface and subnet', async () => {
    const { stack } = await withTunnel();
    await stack.addAddress('10.5.0.2/24', 'eth0');
    await stack.addAddress('2001:db8:1::2/64', 'eth0');
    const sourceFor = (text) => String(stack[IP].openPath(IpAddress.parse(text), null, 0).local);
    const expected = {
      '10.5.0.1': '10.5.0.2',
      '10.5.1.1': '10.0.0.2',
      '10.9.0.1': '10.9.0.2',
      '2001:db8:1::1': '2001:db8:1::2',
      'fd09::1': 'fd09::2',
      'fe80::1': OUR_LINK_LOCAL,
      'ff02::1': OUR_LINK_LOCAL,
    };
    expect(Object.keys(expected).map(sourceFor)).toEqual(Object.values(expected));
  });

  test('of one interface are served on another', async () => {
    const { link } = await withTunnel();
    link.input(fromPeer(echo(V4.peer, '10.9.0.2', 8)));
    link.expect(toPeer(echo('10.9.0.2', V4.peer, 0)));
  });

  test('are followed by an open path', async () => {
    const { stack, link } = await withTunnel();
    const path = stack[IP].openPath(IpAddress.parse(V4.far), null, 0);
    link.change({ mtu: 9000, offloads: 3, writable: false });
    expect([path.mtu, path.offloads, path.writable]).toEqual([9000, 3, false]);
    stack.addRoute({ destination: V4.far, interface: 'tun0' });
    expect([path.mtu, path.writable, String(path.local)]).toEqual([1400, true, V4.us]);
    stack.removeAddress('10.0.0.2/24');
    expect(path.usable).toBe(false);
  });

  test('take the sockets and pings that need them along when they go', async () => {
    const { stack, socket } = await withTunnel();
    const sockets = [{ address: V4.us }, {}, { address: '10.9.0.2' }, {}].map((at) => socket('udp4', at));
    sockets[1].connect(9, V4.far);
    const pings = [V6.far, V4.peer, '10.9.0.1'].map((target) => codeOf(stack.ping(target)));
    stack.removeRoute({ destination: '::/0' });
    stack.removeAddress(V4.us);
    stack.removeInterface('tun0');
    expect(await Promise.all(pings)).toEqual(['ENETUNREACH', 'EADDRNOTAVAIL', 'ENODEV']);
    await turn();
    expect(sockets.map(({ errors }) => errors)).toEqual([['EADDRNOTAVAIL'], ['EADDRNOTAVAIL'], ['ENODEV'], []]);
    expect(stack.counters().udpSockets).toBe(1);
  });

  test.each([
    ['EEXIST', (stack) => stack.addAddress('10.0.0.2/16', 'tun0')],
    ['ERR_INVALID_ARG_VALUE', (stack) => stack.addAddress('10.0.0.3/24')],
    ['ENODEV', (stack) => stack.addAddress('10.0.0.3/24', 'eth9')],
    ['EADDRNOTAVAIL', (stack) => stack.removeAddress('10.0.0.3')],
    ['EEXIST', (stack) => stack.addRoute({ destination: 'default', gateway: V4.other })],
    ['ENETUNREACH', (stack) => stack.addRoute({ destination: '10.7.0.0/16', gateway: V4.far })],
    ['ERR_INVALID_ARG_VALUE', (stack) => stack.addRoute({ destination: '10.7.0.0/16', gateway: V6.peer })],
    ['ESRCH', (stack) => stack.removeRoute({ destination: '10.0.0.0/24' })],
    ['EEXIST', (stack) => stack.addInterface(new FakeLink())],
    ['ERR_INVALID_ARG_TYPE', (stack) => stack.addInterface({})],
  ])('refuse a wrong call with %s, and stay as they were (%#)', async (code, call) => {
    const { stack } = await withTunnel();
    const before = [stack.addresses(), stack.routes()];
    await expect((async () => call(stack))()).rejects.toThrow(withCode(code));
    expect([stack.addresses(), stack.routes()]).toEqual(before);
  });

  test.each([
    ...['10.0.0.2', '10.0.0.255/24', '224.0.0.1/4', '127.0.0.2/8', '::/64'].map((address) => [
      { addresses: [address] },
      'ERR_INVALID_ARG_VALUE',
    ]),
    [{ addresses: '10.0.0.2/24' }, 'ERR_INVALID_ARG_VALUE'],
    [{ addresses: ['10.0.0.2/24'], gateway: '10.0.0.2' }, 'ERR_INVALID_ARG_VALUE'],
    [{ addresses: ['10.0.0.2/24'], gateway: '10.1.0.1' }, 'ENETUNREACH'],
    [{ addresses: ['fd00::2/64'] }, 'EINVAL'],
  ])('given as %j fail createStack with %s, and the link is let go', async (options, code) => {
    const link = new FakeLink({ mtu: 576 });
    expect([await codeOf(createStack(link, options)), link.closed]).toEqual([code, true]);
  });
});

describe('the end of a stack', () => {
  test('comes with its last interface, and sockets and pings learn the cause', async () => {
    const { stack, link, socket } = await createHost();
    const listener = socket('udp4');
    const deaf = stack.createSocket('udp4').bind();
    const ping = codeOf(stack.ping(V4.other));
    const closed = Promise.all([stack, deaf].map((emitter) => new Promise((resolve) => emitter.on('close', resolve))));
    link.client.detached(Object.assign(new Error('deleted'), { code: 'ENXIO' }));
    await closed;
    expect([await ping, listener.errors]).toEqual(['ENXIO', ['ENXIO']]);
  });

  test('by close() frees all that waits, and may be asked for twice', async () => {
    const { stack, link, socket } = await createHost();
    const listener = socket('udp4');
    await send(listener, pattern(9000), 9, V4.other);
    const pings = [V6.other, '127.0.0.1'].map((target) => codeOf(stack.ping(target)));
    await Promise.all([stack.close(), stack[Symbol.asyncDispose](), once(listener, 'close')]);
    expect([await Promise.all(pings), link.closed, link.groups]).toEqual([['ECANCELED', 'ECANCELED'], true, []]);
    expect(await codeOf(stack.ping(V4.peer))).toBe('ENETDOWN');
  });

  test('may come from inside a listener', async () => {
    const { stack, link, socket } = await createHost();
    socket('udp4').on('message', () => stack.close());
    link.input(fromPeer(udp(V4.peer, 9, V4.us, 5000, 'x')));
    expect(link.closed).toBe(true);
  });
});
