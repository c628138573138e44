import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { repair } from '../fuzz/mutate.js';
import {
  echo,
  fromPeer,
  icmpError,
  isAt,
  join,
  OUR_LINK_LOCAL,
  OUR_MAC,
  PEER_MAC,
  pattern,
  toPeer,
  u16,
  udp,
  V4,
  V6,
} from '../stack/frames.js';
import { createHost, send, texts, turn, withCode } from '../stack/script.js';
import { twoHosts } from './hosts.js';

describe.each([V4, V6])(
  '$type',
  ({ family, type, us, peer, other, far, header, largest, portUnreachable, request }) => {
    const incoming = (text, from = peer, port = 5000) => fromPeer(udp(from, 9, us, port, text));
    const outgoing = (text, options = {}) => toPeer(udp(us, 5000, peer, 9, text, options));
    const transport = 14 + header;

    test('receives, with the sender described as dgram does', async () => {
      const { link, socket } = await createHost();
      const listener = socket(type);
      link.input(incoming('hello'), { cuts: [transport + 3, transport + 10], readOnly: true });
      link.input(incoming('', other));
      expect(listener.messages).toEqual([
        { text: 'hello', address: peer, family: `IPv${family}`, port: 9, size: 5 },
        { text: '', address: other, family: `IPv${family}`, port: 9, size: 0 },
      ]);
    });

    test('gives away bytes that later packets do not touch', async () => {
      const { link, socket } = await createHost();
      const kept = [];
      socket(type).on('message', (bytes) => kept.push(bytes));
      for (const text of ['first', 'later']) link.input(incoming(text));
      expect(kept.map(String)).toEqual(['first', 'later']);
    });

    test('checks lengths and checksums, unless the link has', async () => {
      const { link, socket, drops } = await createHost();
      const listener = socket(type);
      const withField = (text, at, value) =>
        incoming(text).fill(Buffer.from(u16(value)), transport + at, transport + at + 2);
      link.input(withField('wrong', 6, 1));
      link.input(withField('short', 4, 7));
      link.input(withField('long', 4, 13));
      link.input(withField('none', 6, 0));
      link.input(withField('verified', 6, 1), { offload: { checksum: 'verified' } });
      link.input(withField('partial', 6, 1), {
        offload: { checksum: 'partial', checksumStart: transport, checksumOffset: 6 },
      });
      expect(texts(listener)).toEqual([...(family === 4 ? ['none'] : []), 'verified', 'partial']);
      expect(drops()).toEqual({ udpBadChecksum: family === 4 ? 1 : 2, udpMalformed: 2 });
    });

    test('finishes a checksum that is owed inside the payload, as in a tunnel', async () => {
      const { link, socket } = await createHost();
      const listener = socket(type);
      const frame = incoming(Buffer.from([0xed, 0xcb, 0x12, 0x34])).fill(0, transport + 8, transport + 10);
      link.input(frame, { offload: { checksum: 'partial', checksumStart: transport + 8, checksumOffset: 0 } });
      expect(texts(listener)).toEqual(['\xed\xcb\x12\x34']);
    });

    test('delivers a super-packet as its datagrams', async () => {
      const { link, socket } = await createHost();
      const listener = socket(type);
      const offload = {
        checksum: 'partial',
        checksumStart: transport,
        checksumOffset: 6,
        segmentation: 'udp',
        segmentSize: 1000,
      };
      link.input(incoming(pattern(60_500)), { offload, cuts: [1900] });
      expect(listener.messages.map(({ size }) => size)).toEqual([...Array(60).fill(1000), 500]);
      expect(texts(listener).join('')).toBe(pattern(60_500).toString('latin1'));
    });

    test('sends every form of message that dgram takes', async () => {
      const { link, socket } = await createHost();
      const sender = socket(type);
      const bytes = Buffer.from('..hello..');
      const forms = [
        ['hello'],
        [['he', Buffer.from('llo')]],
        [bytes, 2, 5],
        [new DataView(bytes.buffer, bytes.byteOffset + 2, 5)],
      ];
      for (const form of forms) expect(await send(sender, ...form, 9, peer)).toBe(5);
      sender.connect(9, peer);
      await once(sender, 'connect');
      for (const form of forms) expect(await send(sender, ...form)).toBe(5);
      link.expect(...Array(8).fill(outgoing('hello')));
      sender.setTTL(3);
      sender.send([]);
      link.expect(outgoing('', { ttl: 3 }));
    });

    test('gives the callback what went wrong', async () => {
      const sender = (await createHost({ gateway: [] })).socket(type);
      expect(await send(sender, Buffer.alloc(largest + 1), 9, peer)).toBe('EMSGSIZE');
      expect(await send(sender, 'x', 9, far)).toBe('ENETUNREACH');
      expect(await send(sender, 'x', 9, family === 4 ? V6.peer : V4.peer)).toBe('EINVAL');
    });

    test('when connected, hears only its peer, and the errors about it', async () => {
      const { link, socket, clock } = await createHost();
      const client = socket(type);
      const refusal = (port) => fromPeer(icmpError(peer, us, portUnreachable, udp(us, 5000, peer, port, 'x')));
      link.input(refusal(9));
      client.connect(9, peer);
      expect([client.address().address, client.remoteAddress()]).toEqual([
        us,
        { address: peer, family: `IPv${family}`, port: 9 },
      ]);
      for (const frame of [incoming('stranger', far), incoming('peer'), refusal(10), refusal(9)]) link.input(frame);
      client.disconnect();
      link.input(incoming('anybody', far));
      client.connect(9, other);
      client.send('x');
      clock.advance(3000);
      await turn();
      expect([texts(client), client.errors]).toEqual([
        ['peer', 'anybody'],
        ['ECONNREFUSED', 'EHOSTUNREACH'],
      ]);
    });

    test('reaches its own sockets without the link, at any size', async () => {
      const { link, socket } = await createHost();
      const [server, client] = [socket(type), socket(type, { port: 5001 })];
      client.send(pattern(largest), 5000, us);
      client.send('default', 5000);
      await turn();
      expect(server.messages).toMatchObject([
        { address: us, size: largest },
        { address: family === 4 ? '127.0.0.1' : '::1', text: 'default' },
      ]);
      client.connect(1);
      client.send('x');
      expect((await once(client, 'error'))[0]).toMatchObject({ code: 'ECONNREFUSED', syscall: 'recvmsg' });
      link.expect();
    });

    test('prefers the socket that asked most exactly', async () => {
      const { link, socket } = await createHost();
      const [connected, bound, any] = [{}, { address: us }, {}].map((at) =>
        socket({ type, reuseAddr: true }, { port: 5000, ...at }),
      );
      connected.connect(9, peer);
      link.input(incoming('a'));
      link.input(incoming('b', other));
      bound.close();
      link.input(incoming('c', other));
      expect([connected, bound, any].map(texts)).toEqual([['a'], ['b'], ['c']]);
    });

    test('stands in for any address and port, only while asked to', async () => {
      const { link, socket, drops } = await createHost();
      const proxy = socket(type, { anyAddress: true, anyPort: true });
      const ordinary = socket(type, { port: 53 });
      proxy.on('message', (_, remote) => proxy.reply('answer', remote));
      link.input(fromPeer(udp(peer, 9, far, 53, 'far')));
      link.input(incoming('own', peer, 53));
      link.input(fromPeer(echo(peer, far, request)));
      link.expect(toPeer(udp(far, 53, peer, 9, 'answer')));
      expect([proxy.messages, texts(ordinary)]).toMatchObject([
        [{ text: 'far', localAddress: far, localPort: 53 }],
        ['own'],
      ]);
      expect(await new Promise((done) => ordinary.reply('x', proxy.messages[0], (error) => done(error.code)))).toBe(
        'EADDRNOTAVAIL',
      );
      proxy.close();
      link.input(fromPeer(udp(peer, 9, far, 53, 'far')));
      expect(drops()).toEqual({ ipNotForUs: 2 });
    });

    test('as a proxy on a tunnel needs neither address nor route', async () => {
      const { link, socket } = await createHost({ link: { type: 'ip' }, addresses: [], gateway: [] });
      const proxy = socket(type, { port: 53, anyAddress: true });
      proxy.on('message', (bytes, remote) => proxy.reply(bytes, remote));
      link.input(udp(peer, 9, far, 53, 'x'));
      link.input(udp(peer, 9, far, 54, 'x'));
      link.expect(udp(far, 53, peer, 9, 'x'), icmpError(far, peer, portUnreachable, udp(peer, 9, far, 54, 'x')));
    });

    test('waits for a full link, within its buffer, and with a copy of the bytes', async () => {
      const { link, socket } = await createHost();
      const sender = socket({ type, sendBufferSize: 600 });
      link.writable = false;
      const bytes = Buffer.from('one');
      const results = [bytes, 'two', pattern(100)].map((message) => send(sender, message, 9, peer));
      bytes.fill(0);
      expect([sender.getSendQueueCount(), sender.getSendQueueSize()]).toEqual([2, 6]);
      link.writable = true;
      link.client.drain();
      link.expect(outgoing('one'), outgoing('two'));
      link.writable = false;
      results.push(send(sender, 'never', 9, peer));
      sender.close();
      expect(await Promise.all(results)).toEqual([3, 3, 'ENOBUFS', 'ECANCELED']);
    });

    test('sends a checksum of 0 as 0xffff', async () => {
      const { link, socket } = await createHost();
      const cancelling = outgoing(Buffer.alloc(2)).subarray(transport + 6, transport + 8);
      socket(type).send(cancelling, 9, peer);
      expect(link.take()[0].readUInt16BE(transport + 6)).toBe(0xffff);
    });

    test('ignores bytes behind its length', async () => {
      const { link, socket } = await createHost();
      const listener = socket(type);
      const frame = repair(join(incoming('data'), 'tail'));
      incoming('data').copy(frame, transport, transport);
      link.input(frame);
      expect(texts(listener)).toEqual(['data']);
    });
  },
);

describe('a socket', () => {
  test('of type udp6 serves IPv4 too, unless ipv6Only', async () => {
    const { link, socket } = await createHost();
    const both = socket('udp6');
    both.on('message', (bytes, { port, address }) => both.send(bytes, port, address));
    link.input(fromPeer(udp(V4.peer, 9, V4.us, 5000, 'x')));
    expect(both.messages).toMatchObject([{ address: '::ffff:10.0.0.1', family: 'IPv6' }]);
    link.expect(toPeer(udp(V4.us, 5000, V4.peer, 9, 'x')));
    const sockets = [
      socket('udp4'),
      socket({ type: 'udp6', ipv6Only: true }, { port: 6 }),
      socket('udp4', { port: 6 }),
    ];
    expect(await send(sockets[1], 'x', 9, '::ffff:10.0.0.1')).toBe('ENETUNREACH');
    expect(sockets.map(({ errors }) => errors)).toEqual([['EADDRINUSE'], [], []]);
  });

  test('names the interface of a link-local peer', async () => {
    const { link, socket } = await createHost();
    const listener = socket('udp6');
    link.input(fromPeer(udp('fe80::1', 9, OUR_LINK_LOCAL, 5000, 'x')));
    expect(listener.messages[0].address).toBe('fe80::1%eth0');
    listener.send('y', 9, 'fe80::1%eth0');
    link.take();
    link.input(isAt('fe80::1', PEER_MAC, OUR_LINK_LOCAL, OUR_MAC));
    link.expect(toPeer(udp(OUR_LINK_LOCAL, 5000, 'fe80::1', 9, 'y')));
    expect(await send(listener, 'y', 9, 'fe80::1%nothing')).toBe('ENODEV');
  });

  test('may bind again after a failure, and emits listening and close once', async () => {
    const { socket, stack } = await createHost();
    const events = [];
    const server = socket('udp4', { port: 7, address: V4.other }).on('close', () => events.push('close'));
    server.bind(7, V4.us, () => events.push(server.address()));
    await turn();
    await new Promise((resolve) => server.close().close(resolve));
    expect([server.errors, events]).toEqual([
      ['EADDRNOTAVAIL'],
      [{ address: V4.us, family: 'IPv4', port: 7 }, 'close'],
    ]);
    expect(stack.counters().udpSockets).toBe(0);
  });

  test('gets an ephemeral port that cannot be guessed from the last', async () => {
    const { socket } = await createHost();
    const ports = Array.from({ length: 200 }, () => socket('udp4', {}).address().port);
    expect(new Set(ports.filter((port) => port >= 32_768 && port <= 60_999)).size).toBe(200);
    expect(new Set(ports.map((port, i) => port - ports[i - 1])).size).toBeGreaterThan(150);
  });

  test('looks names up, and keeps what is sent until it is bound', async () => {
    const { link, socket } = await createHost();
    const names = { me: V4.us, peer: V4.peer };
    const missing = Object.assign(new Error('no such name'), { code: 'ENOTFOUND' });
    const lookup = (name, _, callback) => setImmediate(callback, names[name] ? null : missing, names[name], 4);
    const client = socket({ type: 'udp4', lookup }, { port: 5000, address: 'me' });
    expect(await Promise.all([send(client, 'x', 9, 'peer'), send(client, 'x', 9, 'nobody')])).toEqual([1, 'ENOTFOUND']);
    link.expect(toPeer(udp(V4.us, 5000, V4.peer, 9, 'x')));
  });

  test('closes on its signal, and from inside its listener', async () => {
    const { link, socket, stack } = await createHost();
    const controller = new AbortController();
    socket({ type: 'udp4', signal: controller.signal }).on('message', () => controller.abort());
    const offload = { checksum: 'verified', segmentation: 'udp', segmentSize: 1 };
    link.input(fromPeer(udp(V4.peer, 9, V4.us, 5000, 'abc')), { offload });
    expect(stack.counters()).toMatchObject({ udpSockets: 0, udpReceived: 1 });
  });

  // The same calls go to Node's own socket, which is never bound and so touches no network.
  test.each([
    (socket) => socket.send('x', 0, '10.0.0.1'),
    (socket) => socket.send('x', 65_536, '10.0.0.1'),
    (socket) => socket.send('x'),
    (socket) => socket.send(5, 9, '10.0.0.1'),
    (socket) => socket.send(['x', 5], 9, '10.0.0.1'),
    (socket) => socket.send('x', 9, 5),
    (socket) => socket.send('abc', 4, 1, 9, '10.0.0.1'),
    (socket) => socket.send('abc', 1, 3, 9, '10.0.0.1'),
    (socket) => socket.connect(0),
    (socket) => socket.disconnect(),
    (socket) => socket.remoteAddress(),
    (socket) => socket.address(),
    (socket) => socket.setBroadcast(true),
    (socket) => socket.setTTL('1'),
    (socket) => socket.setTTL(0),
    (socket) => socket.setTTL(5),
    (socket) => socket.setMulticastInterface(5),
    (socket) => socket.setSendBufferSize(-1),
    (socket) => socket.close().address(),
    (socket) => socket.close().bind(),
  ])('throws what dgram throws for %s', async (call) => {
    const { stack } = await createHost();
    const codeFrom = (socket) => {
      try {
        return call(socket.unref());
      } catch (error) {
        return error.code;
      }
    };
    const expected = codeFrom((await import('node:dgram')).createSocket('udp4'));
    expect([typeof expected, codeFrom(stack.createSocket('udp4'))]).toEqual(['string', expected]);
  });

  test('refuses a second bind or connect, and an unknown type', async () => {
    const { socket, stack } = await createHost();
    const client = socket('udp4');
    client.connect(9, V4.peer);
    expect(() => client.bind()).toThrow(withCode('ERR_SOCKET_ALREADY_BOUND'));
    expect(() => client.connect(9, V4.peer)).toThrow(withCode('ERR_SOCKET_DGRAM_IS_CONNECTED'));
    expect(() => client.send('x', 9, V4.peer)).toThrow(withCode('ERR_SOCKET_DGRAM_IS_CONNECTED'));
    expect(() => stack.createSocket('tcp')).toThrow(withCode('ERR_SOCKET_BAD_TYPE'));
  });
});

test('bindSync and connectSync take effect at once, and throw where the others emit an error', async () => {
  const { near, far } = await twoHosts();
  const [client, server, rival] = [near, far, far].map((stack) => stack.createSocket('udp4'));
  expect(server.bindSync({ address: '10.0.0.2', port: 7 })).toEqual({ address: '10.0.0.2', family: 'IPv4', port: 7 });
  expect(() => rival.bindSync({ port: 7 })).toThrow(/EADDRINUSE/);
  expect(() => client.connectSync(7, 'example.test')).toThrow('must be an IP address');
  client.connectSync(7, '10.0.0.2');
  client.send('hello');
  expect([client.remoteAddress().port, `${(await once(server, 'message'))[0]}`]).toEqual([7, 'hello']);
});
