import { describe, expect, test } from 'vitest';
import { ManualClock } from '../../src/base/clock.js';
import { mbufPool } from '../../src/mbuf/pool.js';
import { createStack } from '../../src/sockets/Stack.js';
import { repair } from '../fuzz/mutate.js';
import {
  arp,
  claims,
  echo,
  ethernet,
  fragments,
  fromPeer,
  hex,
  isAt,
  NO_MAC,
  OTHER_MAC,
  OUR_LINK_LOCAL,
  OUR_MAC,
  PEER_MAC,
  pattern,
  report,
  solicitedNode,
  toPeer,
  udp,
  V4,
  V6,
  whoHas,
} from './frames.js';
import { closeAtEnd, codeOf, createHost, FakeLink, send, turn } from './script.js';

describe.each([V4, V6])('IPv$family neighbours', ({ family, type, us, peer, other, largest, request, reply }) => {
  const hello = (to, mac) => ethernet(mac, OUR_MAC, udp(us, 5000, to, 9, 'hello'));
  const stateOf = (stack, address) => stack.neighbours().find((entry) => entry.address === address)?.state;
  const nth = (n) => (family === 4 ? `10.1.${n >> 8}.${n & 0xff}` : `fd00::1:${n.toString(16)}`);

  test('are answered and learnt when they ask for our address, and only then', async () => {
    const { link, stack } = await createHost({ strangers: true });
    link.input(whoHas(other, peer, PEER_MAC));
    link.input(isAt(other, OTHER_MAC, us, OUR_MAC));
    link.input(whoHas(us, peer, PEER_MAC));
    link.expect(isAt(us, OUR_MAC, peer, PEER_MAC));
    expect(stack.neighbours()).toMatchObject([{ address: peer, mac: PEER_MAC, interface: 'eth0' }]);
  });

  test('are asked for once, while even the largest datagram waits', async () => {
    const { link, socket } = await createHost();
    const sender = socket(type);
    sender.send('hello', 9, other);
    sender.send(pattern(largest), 9, other);
    link.expect(whoHas(other, us, OUR_MAC));
    link.input(isAt(other, OTHER_MAC, us, OUR_MAC));
    const parts = fragments(udp(us, 5000, other, 9, pattern(largest)));
    link.expect(hello(other, OTHER_MAC), ...parts.map((part) => ethernet(OTHER_MAC, OUR_MAC, part)));
  });

  test('that never answer give EHOSTUNREACH after three tries, and delay nobody else', async () => {
    const { link, stack, clock, socket } = await createHost();
    const result = codeOf(stack.ping(other));
    await send(socket(type), 'hello', 9, peer);
    const ask = whoHas(other, us, OUR_MAC);
    link.expect(ask, hello(peer, PEER_MAC));
    clock.advance(2999);
    link.expect(ask, ask);
    clock.advance(1);
    expect([await result, stateOf(stack, other)]).toEqual(['EHOSTUNREACH', undefined]);
  });

  test('lose none of a burst that is sent before they answer', async () => {
    const { link, socket } = await createHost();
    const sender = socket(type);
    for (let i = 0; i < 3000; i++) sender.send(`${i}`, 9, other);
    sender.send('hello', 9, peer);
    link.expect(whoHas(other, us, OUR_MAC), hello(peer, PEER_MAC));
    link.input(isAt(other, OTHER_MAC, us, OUR_MAC));
    await turn();
    expect(link.take().map((frame) => Number(frame.subarray(family === 4 ? 42 : 62)))).toEqual([...Array(3000).keys()]);
  });

  test('that never answer fail the rest of such a burst', async () => {
    const { clock, socket } = await createHost();
    const sender = socket(type);
    const results = Array.from({ length: 200 }, () => send(sender, 'x', 9, other));
    clock.advance(3000);
    expect([await results[199], sender.getSendQueueCount()]).toEqual(['EHOSTUNREACH', 0]);
  });

  test('go stale without a timer, are probed when used, and are forgotten if silent', async () => {
    const { link, stack, clock, socket } = await createHost();
    const sender = socket(type);
    clock.advance(30_000);
    expect([stateOf(stack, peer), clock.pendingTimers]).toEqual(['stale', 0]);
    sender.send('hello', 9, peer);
    link.expect(hello(peer, PEER_MAC));
    clock.advance(8000);
    link.expect(...Array(3).fill(whoHas(peer, us, OUR_MAC, PEER_MAC)));
    sender.send('hello', 9, peer);
    link.expect(whoHas(peer, us, OUR_MAC));
    link.input(isAt(peer, OTHER_MAC, us, OUR_MAC));
    link.expect(hello(peer, OTHER_MAC));
  });

  test('are reachable again once they answer a probe', async () => {
    const { link, stack, clock, socket } = await createHost();
    clock.advance(30_000);
    socket(type).send('hello', 9, peer);
    clock.advance(5000);
    expect(stateOf(stack, peer)).toBe('probe');
    link.input(isAt(peer, PEER_MAC, us, OUR_MAC));
    expect(stateOf(stack, peer)).toBe('reachable');
  });

  test('are followed to a new card', async () => {
    const { link, socket } = await createHost();
    link.input(family === 4 ? arp(1, OTHER_MAC, peer, NO_MAC, peer) : claims(peer, OTHER_MAC));
    socket(type).send('hello', 9, peer);
    link.expect(hello(peer, OTHER_MAC));
  });

  test('are bounded when forged, as is what waits for them, and a new one is still served', async () => {
    const { link, stack } = await createHost({ addresses: ['10.0.0.2/8', 'fd00::2/64'] });
    for (let n = 0; n < 1500; n++) link.input(whoHas(us, nth(n), OTHER_MAC));
    const large = Buffer.alloc(3000);
    for (let n = 2000; n < 2500; n++) link.input(fromPeer(echo(nth(n), us, request, large)));
    expect(stack.counters().neighbours).toBe(1024 + 256);
    expect(mbufPool.stats().inUse.largeClusters).toBe(60);
    link.take();
    link.input(fromPeer(echo(peer, us, request)));
    link.input(isAt(peer, PEER_MAC, us, OUR_MAC));
    link.expect(whoHas(peer, us, OUR_MAC), toPeer(echo(us, peer, reply)));
  });

  test('get only the newest of too many packets that cannot wait', async () => {
    const { link, drops } = await createHost({ strangers: true });
    for (let i = 0; i < 1030; i++) link.input(fromPeer(echo(peer, us, request, i < 6 ? 'old' : 'new')));
    link.input(isAt(peer, PEER_MAC, us, OUR_MAC));
    link.expect(whoHas(peer, us, OUR_MAC), ...Array(1024).fill(toPeer(echo(us, peer, reply, 'new'))));
    expect(drops()).toEqual({ neighbourQueueFull: 6 });
  });

  test('that claim a settled address are logged once, and the address is kept', async () => {
    const warnings = [];
    const { link, stack } = await createHost({ logger: { debug() {}, warn: (_, message) => warnings.push(message) } });
    for (const _ of [1, 2]) link.input(family === 4 ? arp(1, OTHER_MAC, us, NO_MAC, us) : claims(us, OTHER_MAC));
    expect(warnings).toEqual([expect.stringContaining(`${us} is already used by ${OTHER_MAC}`)]);
    expect([stack.counters().addressConflicts, stack.addresses().length]).toEqual([2, 3]);
  });
});

test('ARP answers a probe without learning from it, and refuses nonsense', async () => {
  const { link, stack, drops } = await createHost({ strangers: true });
  link.input(whoHas(V4.us, '0.0.0.0', PEER_MAC));
  link.input(whoHas(V4.us, '10.0.0.255', PEER_MAC));
  link.input(arp(3, PEER_MAC, V4.peer, OUR_MAC, V4.us));
  link.input(whoHas(V4.us, V4.peer, PEER_MAC).subarray(0, 41));
  link.expect(isAt(V4.us, OUR_MAC, '0.0.0.0', PEER_MAC));
  expect([stack.neighbours(), drops()]).toEqual([[], { arpMalformed: 3 }]);
});

describe('neighbour discovery', () => {
  const { us, peer } = V6;
  const changed = (frame, at, value) => repair(frame.fill(value, at, at + 1));

  test.each([
    ['that has crossed a router', changed(whoHas(us, peer, PEER_MAC), 21, 254)],
    ['with a code', changed(whoHas(us, peer, PEER_MAC), 55, 1)],
    ['with an option of no length', changed(whoHas(us, peer, PEER_MAC), 79, 0)],
    ['with a group for a MAC address', changed(whoHas(us, peer, PEER_MAC), 80, 1)],
    ['solicited, to a group', changed(claims(peer, OTHER_MAC), 58, 0x60)],
  ])('refuses a message %s', async (_, frame) => {
    const { link, drops } = await createHost();
    link.input(frame);
    link.expect();
    expect(drops()).toEqual({ ndpMalformed: 1 });
  });

  test('keeps a known address against an advertisement that does not override', async () => {
    const { link, stack } = await createHost();
    link.input(isAt(peer, OTHER_MAC, us, OUR_MAC, 0x40));
    expect(stack.neighbours()).toContainEqual({ address: peer, mac: PEER_MAC, state: 'stale', interface: 'eth0' });
  });

  test('defends an address against a probe', async () => {
    const { link } = await createHost();
    link.input(whoHas(us, '::', OTHER_MAC));
    link.expect(claims(us, OUR_MAC));
  });
});

describe('start-up', () => {
  const { us, peer } = V6;
  const start = (addresses) => {
    const [link, clock] = [new FakeLink(), new ManualClock()];
    return { link, clock, pending: createStack(link, { addresses, clock }) };
  };

  test('does not wait with IPv4 alone, and the link-local address works at once', async () => {
    const { link, clock, pending } = start(['10.0.0.2/24']);
    closeAtEnd(await pending, clock);
    const join = report('::', solicitedNode(OUR_LINK_LOCAL), 4);
    link.expect(whoHas(V4.us, V4.us, OUR_MAC), join, whoHas(OUR_LINK_LOCAL, '::', OUR_MAC));
    link.input(whoHas(OUR_LINK_LOCAL, 'fe80::1', PEER_MAC));
    link.expect(isAt(OUR_LINK_LOCAL, OUR_MAC, 'fe80::1', PEER_MAC));
  });

  test('probes an IPv6 address, and uses it only after the wait', async () => {
    const { link, clock, pending } = start(['fd00::2/64']);
    expect(link.take()).toContainEqual(whoHas(us, '::', OUR_MAC));
    link.input(whoHas(us, peer, PEER_MAC));
    link.input(fromPeer(echo(peer, us, 128)));
    link.expect();
    clock.advance(100);
    closeAtEnd(await pending, clock);
    expect(link.take()).toContainEqual(claims(us, OUR_MAC));
    link.input(whoHas(us, peer, PEER_MAC));
    link.expect(isAt(us, OUR_MAC, peer, PEER_MAC));
  });

  test.each([
    ['has the address', claims(us, OTHER_MAC)],
    ['probes for it too', whoHas(us, '::', OTHER_MAC)],
  ])('fails with EADDRINUSE and leaves nothing if another node %s', async (_, frame) => {
    const { link, clock, pending } = start(['fd00::2/64', 'fd00::3/64']);
    link.input(frame);
    await expect(pending).rejects.toMatchObject({ code: 'EADDRINUSE', address: us });
    expect([link.closed, link.groups, clock.pendingTimers]).toEqual([true, [], 0]);
  });

  test('gives up an address whose owner answers after the wait but within a second', async () => {
    const { link, clock, pending } = start(['fd00::2/64']);
    clock.advance(999);
    const stack = await pending;
    closeAtEnd(stack, clock);
    link.input(claims(us, OTHER_MAC));
    expect(stack.addresses().map(({ address }) => address)).toEqual([OUR_LINK_LOCAL]);
  });

  test('fails with the cause if the interface goes meanwhile', async () => {
    const { link, pending } = start(['fd00::2/64']);
    const cause = new Error('deleted');
    link.client.detached(cause);
    await expect(pending).rejects.toBe(cause);
  });

  test('is repeated when the link comes back or its MAC address changes', async () => {
    const { link, stack } = await createHost();
    link.change({ active: false });
    link.change({ mtu: 1400 });
    link.expect();
    link.change({ active: true });
    expect(link.take()).toEqual(expect.arrayContaining([whoHas(V4.us, V4.us, OUR_MAC), whoHas(us, '::', OUR_MAC)]));
    expect(stack.neighbours().map(({ state }) => state)).toEqual(['stale', 'stale']);
    link.change({ address: hex(OTHER_MAC) });
    expect(link.take()).toEqual(expect.arrayContaining([whoHas(V4.us, V4.us, OTHER_MAC), claims(us, OTHER_MAC)]));
  });
});
