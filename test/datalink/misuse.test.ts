import { expect, onTestFinished, test, vi } from 'vitest';
import * as t from '../../src/index.js';
import { framed, openCard } from '../drivers/streams.js';
import {
  attach,
  catchUncaught,
  checkForLeaks,
  frame,
  idOf,
  list,
  offloaded,
  open,
  settle,
  withQueue,
} from '../network/fixtures.js';
import { exhaustPool } from '../offload/model.js';

checkForLeaks();

const notLive = (cause) =>
  expect.objectContaining({ code: 'ERR_MBUF_NOT_LIVE', message: expect.stringMatching(cause) });

function leakWarnings() {
  const warnings = [];
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation((text, { code }) => warnings.push(`${code} ${text}`));
  onTestFinished(() => spy.mockRestore());
  return warnings;
}

test('a client and a tap need only one method, and anything less is refused', () => {
  const { card, netif, controller } = open();
  expect(() => netif.attachClient({})).toThrow(/"client.input" property must be of type function/);
  expect(() => netif.attachClient(() => {})).toThrow(/client.input/);
  expect(() => netif.attachClient({ input() {} }, 7)).toThrow(/"name" argument/);
  expect(() => netif.addTap(null)).toThrow(/tap.packet/);
  const errors = catchUncaught();
  const link = netif.attachClient({ input: (packet) => link.output(packet) });
  netif.addTap({ packet() {} });
  netif.inputPacket(frame(4));
  link.output(list(5, 6));
  expect(controller.sent.map(({ id }) => id)).toEqual([4, 5, 6]);
  expect(card.counters().outputPackets).toBe(3);
  return card.close().then(() => expect(errors).toEqual([]));
});

test('a second free says that the packet was freed', () => {
  const packet = frame();
  t.mbuf_freem(packet);
  expect(() => t.mbuf_freem(packet)).toThrow(notLive(/already freed$/));
  const next = frame();
  expect(() => t.mbuf_freem(packet)).toThrow(notLive(/already freed or sent, and its memory has been reused/));
  for (const junk of [null, undefined, 0, -1, 1.5, {}, Buffer.alloc(3)]) {
    expect(() => t.mbuf_freem(junk)).toThrow(notLive(/never came from/));
  }
  t.mbuf_freem(next);
});

test('a packet that was sent cannot be freed or sent again, even while it waits in a queue', () => {
  const { netif, controller } = open(withQueue(4));
  const { link } = attach(netif);
  controller.replies.push(t.kIOOQReturnStall);
  const packet = frame(9);
  link.output(packet);
  expect(link.queued).toBe(1);
  for (const use of [t.mbuf_freem, t.mbuf_data, (m) => link.output(m)]) {
    expect(() => use(packet)).toThrow(notLive(/passed to output\(\)/));
  }
  controller.getOutputQueue().service();
  expect([link.queued, controller.sent.map(({ id }) => id)]).toEqual([0, [9]]);
});

test('a packet that a client forwards has the same handle for both drivers, and none for the client', () => {
  const [sent, given] = [[], []];
  const { netif } = open({ outputPacket: (packet) => sent.push(packet) && t.kIOOQReturnSuccess });
  const link = netif.attachClient({ input: (packet) => given.push(packet) && link.output(packet) });
  const packet = frame();
  netif.inputPacket(packet);
  expect(sent).toEqual([packet]);
  expect(() => t.mbuf_freem(given[0])).toThrow(notLive(/passed to output/));
  t.mbuf_freem(packet);
});

test('a tap cannot keep, free, send or write to a packet, and traffic goes on', async () => {
  const errors = catchUncaught();
  const { netif, controller } = open();
  const client = attach(netif);
  const kept = [];
  const headers = new t.PacketHeaders('ethernet');
  const misuses = [
    (packet) => kept.push(packet, t.mbuf_copym(packet)),
    t.mbuf_freem,
    (packet) => client.link.output(packet),
    (packet) => headers.read(packet) && headers.setSource(t.parseAddress('10.9.9.9')),
    (packet) => t.mbuf_copyback(packet, 0, Buffer.alloc(60)),
  ];
  for (const packet of misuses) netif.addTap({ packet });
  netif.inputPacket(offloaded(10));
  await settle();
  expect(errors.map(({ code }) => code)).toEqual([...Array(3).fill('ERR_MBUF_NOT_OWNED'), 'ERR_MBUF_READ_ONLY']);
  expect([client.ids(), controller.sent]).toEqual([[7], []]);
  expect(() => idOf(kept[0])).toThrow(notLive(/shown to a tap, which must not keep it; mbuf_copym/));
  expect(idOf(kept[1])).toBe(7);
  t.mbuf_freem(kept[1]);
});

test('packets that a client still holds after closing are reported, with their segments', async () => {
  const warnings = leakWarnings();
  const { netif } = open({}, { name: 'eth7' });
  const kept = [];
  const keep = { input: (packet) => t.toWireFrames(packet, 'ethernet', { frame: (m) => kept.push(m) }) };
  const links = [
    netif.attachClient(keep, 'Forgetful'),
    netif.attachClient({ ...keep, holdsPackets: true }, 'Delay'),
    netif.attachClient({ input: t.mbuf_freem }, 'Tidy'),
  ];
  netif.inputPacket(frame());
  netif.inputPacket(offloaded(3000, 1000));
  for (const link of links) link.close();
  await settle();
  expect(warnings).toEqual([
    expect.stringMatching(
      /^TAPKIT_PACKET_LEAK The client Forgetful on eth7 has closed with 4 packets that it has neither/,
    ),
  ]);
  kept.forEach(t.mbuf_freem);
});

test('what is freed on closing, or waits in a queue, alone or merged, is no leak', async () => {
  const warnings = leakWarnings();
  const { netif, controller } = open(withQueue(4));
  const kept = [];
  const link = netif.attachClient({ input: (packet) => kept.push(packet) });
  for (const id of [1, 2, 3]) netif.inputPacket(frame(id));
  controller.replies.push(t.kIOOQReturnStall);
  t.mbuf_concatenate(kept[0], kept[1]);
  link.output(kept[0]);
  link.close();
  t.mbuf_freem(kept[2]);
  await settle();
  expect(warnings).toEqual([]);
});

let later = 0;

/** Lets the search for a culprit run at once, however recent the last was. */
function timePasses() {
  later += 1000;
  const spy = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + later);
  onTestFinished(() => spy.mockRestore());
}

test('a client that empties the pool is named, once', async () => {
  const warnings = leakWarnings();
  timePasses();
  const { netif } = open({}, { name: 'eth7' });
  const kept = [];
  netif.attachClient({ input: (packet) => kept.push(packet) }, 'Hoarder');
  for (let packet = frame(); packet !== null; packet = frame()) netif.inputPacket(packet);
  expect(frame()).toBeNull();
  await settle();
  expect(warnings).toEqual([
    expect.stringMatching(/pool is running out, and the client Hoarder on eth7 holds 16384 packets/),
  ]);
  kept.forEach(t.mbuf_freem);
});

test('so is one that stops a stream card, which never lets the pool run dry', async () => {
  const warnings = leakWarnings();
  timePasses();
  const { peer, client } = openCard();
  const kept = [];
  client.input = (packet) => kept.push(packet);
  peer.push(framed(...Array(15_000).fill(Buffer.alloc(60))));
  await settle();
  await settle();
  expect(warnings).toEqual([expect.stringMatching(/the client PacketClient on stream0 holds 14336 packets/)]);
  kept.forEach(t.mbuf_freem);
});

test('a shortage that passes blames nobody', async () => {
  const warnings = leakWarnings();
  timePasses();
  const { netif } = open();
  const kept = [];
  netif.attachClient({ input: (packet) => kept.push(packet) });
  netif.inputPacket(frame());
  exhaustPool()();
  await settle();
  expect(warnings).toEqual([]);
  kept.forEach(t.mbuf_freem);
});
