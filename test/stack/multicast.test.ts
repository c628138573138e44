import { describe, expect, test } from 'vitest';
import {
  BROADCAST,
  ethernet,
  generalQuery,
  groupMac,
  ip,
  join,
  membership,
  OUR_LINK_LOCAL,
  OUR_MAC,
  PEER_MAC,
  report,
  solicitedNode,
  u16,
  udp,
  V4,
  V6,
} from './frames.js';
import { createHost, FakeLink, send, texts, turn, withCode } from './script.js';

describe.each([V4, V6])('IPv$family multicast', ({ family, type, us, peer, other, group }) => {
  const reporter = family === 4 ? us : OUR_LINK_LOCAL;
  const toGroup = (from, text) => ethernet(groupMac(group), PEER_MAC, udp(from, 9, group, 5000, text));

  test('reports the first join twice and the last leave, and opens the filter meanwhile', async () => {
    const { link, socket, clock } = await createHost();
    const [first, second] = [socket(type), socket(type, { port: 5001 })];
    first.addMembership(group);
    second.addMembership(group, us);
    clock.advance(60_000);
    link.expect(report(reporter, group, 4), report(reporter, group, 4));
    first.dropMembership(group);
    link.expect();
    expect(link.groups).toContain(groupMac(group));
    second.close();
    link.expect(report(reporter, group, 3));
    expect(link.groups).not.toContain(groupMac(group));
  });

  test('answers queries once, in time, and never for all nodes', async () => {
    const { link, socket, clock } = await createHost();
    socket(type).addMembership(group);
    clock.advance(1000);
    link.take();
    link.input(generalQuery(family));
    link.input(generalQuery(family));
    link.expect();
    clock.advance(1000);
    const groups = family === 4 ? [group] : [group, solicitedNode(us)];
    expect(link.take().sort(Buffer.compare)).toEqual(
      groups.map((each) => report(reporter, each, 2)).sort(Buffer.compare),
    );
  });

  test("speaks an older querier's version for as long as it is heard", async () => {
    const { link, socket, clock } = await createHost();
    const listener = socket(type);
    listener.addMembership(group);
    clock.advance(1000);
    link.take();
    const body = (delay) => (family === 4 ? ip(group) : join(u16(delay), u16(0), ip(group)));
    link.input(
      membership(family === 4 ? peer : 'fe80::1', PEER_MAC, group, family === 4 ? [0x11, 10] : [130, 0], body(1000)),
    );
    clock.advance(1000);
    listener.dropMembership(group);
    link.expect(
      membership(reporter, OUR_MAC, group, [family === 4 ? 0x16 : 131, 0], body(0)),
      membership(reporter, OUR_MAC, family === 4 ? '224.0.0.2' : 'ff02::2', [family === 4 ? 0x17 : 132, 0], body(0)),
    );
    clock.advance(260_000);
    listener.addMembership(group);
    link.expect(report(reporter, group, 4));
  });

  test('gives every listener its own copy, once the group is joined', async () => {
    const { link, socket } = await createHost();
    const [first, second] = [
      socket({ type, reuseAddr: true }),
      socket({ type, reuseAddr: true }, { port: 5000, address: group }),
    ];
    second.on('message', (bytes) => bytes.fill(0));
    link.input(toGroup(peer, 'early'));
    first.addMembership(group);
    link.input(toGroup(peer, 'news'));
    expect([texts(first), texts(second)]).toEqual([['news'], ['news']]);
  });

  test('filters by source', async () => {
    const { link, socket } = await createHost();
    const listener = socket(type);
    listener.addSourceSpecificMembership(peer, group);
    link.input(toGroup(other, 'unwanted'));
    link.input(toGroup(peer, 'wanted'));
    listener.dropSourceSpecificMembership(peer, group);
    link.input(toGroup(peer, 'late'));
    expect(texts(listener)).toEqual(['wanted']);
  });

  test('sends with its own TTL, and loops back unless told not to', async () => {
    const { link, socket } = await createHost();
    const member = socket(type);
    member.addMembership(group);
    link.take();
    const frame = (text, ttl) =>
      ethernet(groupMac(group), OUR_MAC, udp(us, 5000, group, 5000, text, { ttl, flags: 0 }));
    member.send('one', 5000, group);
    member.setMulticastTTL(0);
    member.send('home', 5000, group);
    member.setMulticastTTL(9);
    member.setMulticastLoopback(false);
    member.send('two', 5000, group);
    link.expect(frame('one', 1), frame('two', 9));
    await turn();
    expect(texts(member)).toEqual(['one', 'home']);
  });

  test('leaves by the chosen interface', async () => {
    const { link, stack, socket } = await createHost();
    const second = new FakeLink({ name: 'tun0', type: 'ip' });
    await stack.addInterface(second, { addresses: ['10.9.0.2/24', 'fd09::2/64'] });
    const sender = socket(type);
    sender.setMulticastInterface(family === 4 ? '10.9.0.2' : '::%tun0');
    sender.send('x', 9, group);
    link.expect();
    second.expect(udp(family === 4 ? '10.9.0.2' : 'fd09::2', 5000, group, 9, 'x', { ttl: 1, flags: 0 }));
  });

  test('refuses wrong memberships as Linux does', async () => {
    const member = (await createHost()).socket(type);
    member.addMembership(group);
    expect(() => member.addMembership(group)).toThrow(withCode('EADDRINUSE'));
    expect(() => member.addMembership(peer)).toThrow(withCode('EINVAL'));
    expect(() => member.addMembership(group, other)).toThrow(withCode('ENODEV'));
    expect(() => member.addMembership()).toThrow(withCode('ERR_MISSING_ARGS'));
    expect(() => member.dropMembership('239.9.9.9')).toThrow(withCode('EADDRNOTAVAIL'));
  });
});

describe('broadcast', () => {
  test.each(['10.0.0.255', '255.255.255.255'])('to %s needs permission, and is heard both ways', async (address) => {
    const { link, socket } = await createHost();
    const station = socket('udp4');
    expect(await send(station, 'out', 5000, address)).toBe('EACCES');
    station.setBroadcast(true);
    station.send('out', 5000, address);
    link.expect(ethernet(BROADCAST, OUR_MAC, udp(V4.us, 5000, address, 5000, 'out', { flags: 0 })));
    link.input(ethernet(BROADCAST, PEER_MAC, udp(V4.peer, 9, address, 5000, 'in')));
    await turn();
    expect(texts(station)).toEqual(['in', 'out']);
  });

  test('works without an address, as DHCP needs', async () => {
    const { link, socket } = await createHost({ addresses: [], gateway: [] });
    const client = socket('udp4', { port: 68 });
    client.setBroadcast(true);
    client.send('discover', 67, '255.255.255.255');
    link.expect(ethernet(BROADCAST, OUR_MAC, udp('0.0.0.0', 68, '255.255.255.255', 67, 'discover', { flags: 0 })));
    link.input(ethernet(BROADCAST, PEER_MAC, udp(V4.peer, 67, '255.255.255.255', 68, 'offer')));
    expect(texts(client)).toEqual(['offer']);
  });
});
