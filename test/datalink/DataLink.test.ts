import { describe, expect, test, vi } from 'vitest';
import { Offload } from '../../src/datalink/DataLink.js';
import * as t from '../../src/index.js';
import {
  attach,
  BROADCAST,
  catchUncaught,
  checkForLeaks,
  frame,
  LINK_UP,
  list,
  MAC,
  offloaded,
  open,
  owned,
  property,
  settle,
  take,
  withQueue,
} from '../network/fixtures.js';

checkForLeaks();

const group = (n) => Buffer.from([1, 0, 0x5e, 0, 0, n]);
const STRANGER = Buffer.from('020000000002', 'hex');

describe('clients', () => {
  test('each gets every frame without a copy, and with none it is dropped', () => {
    const { netif } = open();
    netif.inputPacket(frame());
    const offsets = [];
    for (let i = 0; i < 3; i++) attach(netif, { input: (m) => offsets.push(t.mbuf_offset(m)) && t.mbuf_freem(m) });
    const m = frame();
    const [offset, { bytesCopied }] = [t.mbuf_offset(m), t.mbufPool.stats()];
    netif.inputPacket(m);
    expect([offsets, t.mbufPool.stats().bytesCopied]).toEqual([[offset, offset, offset], bytesCopied]);
    expect(netif.counters().drops).toEqual({ noClient: 1 });
  });

  test('a client shows in the registry and holds an open; terminating it there detaches it', () => {
    const { netif } = open();
    const client = attach(netif);
    const service = [...owned(netif.getClientIterator())].find((entry) => entry.getName() === 'TestClient');
    expect(netif.isOpen(service)).toBe(true);
    expect(client.link).toMatchObject({ name: 'en0', type: 'ethernet', mtu: 1500, active: true, writable: true });
    service.terminate();
    client.link.close();
    client.link.output(frame());
    expect([client.events, netif.isOpen(service), netif.counters().drops]).toEqual([
      ['detached'],
      false,
      { closed: 1 },
    ]);
  });

  test('an interface may refuse a client', () => {
    const { netif } = open();
    netif.handleClientOpen = () => false;
    expect(() => attach(netif)).toThrow(expect.objectContaining({ code: 'EBUSY' }));
  });

  test('a client may close itself and others in the middle of a batch', () => {
    const { netif } = open();
    const first = attach(netif, {
      input(m) {
        if (take(m).id === 2) for (const { link } of [first, second, last]) link.close();
      },
    });
    const [second, third, last] = [attach(netif), attach(netif), attach(netif)];
    netif.inputPacket(list(1, 2, 3));
    expect([second.ids(), third.ids(), last.ids(), last.events]).toEqual([[1], [1, 2, 3], [1], []]);
  });

  test.each(['input', 'inputDone', 'changed', 'drain', 'detached'])('a client may close the card in %s', (callback) => {
    const { card, controller, netif } = open({ ...withQueue(2), replies: [t.kIOOQReturnStall] });
    const { link } = attach(netif, { [callback]: (m) => card.close() && callback === 'input' && take(m) });
    const other = attach(netif);
    for (const id of [1, 2]) link.output(frame(id));
    netif.inputPacket(list(1, 2, 3));
    controller.getOutputQueue()?.service();
    if (!card.closed) controller.setLinkStatus(t.kIONetworkLinkValid);
    if (callback === 'detached') controller.terminate();
    netif.inputPacket(frame(), 0, t.kInputOptionQueuePacket);
    expect([card.closed, controller.calls, other.events.at(-1)]).toEqual([true, ['enable', 'disable'], 'detached']);
  });

  test('exceptions from callbacks are reported later, and disturb nobody', async () => {
    const errors = catchUncaught();
    const { card, controller, netif } = open({ ...withQueue(1), replies: [t.kIOOQReturnStall] });
    const thrower = (name) => (m) => {
      if (name === 'input') take(m);
      throw new Error(name);
    };
    const names = ['input', 'inputDone', 'drain', 'changed', 'detached'];
    attach(netif, Object.fromEntries(names.map((name) => [name, thrower(name)])));
    const other = attach(netif);
    netif.inputPacket(list(1, 2));
    const removeTap = netif.addTap({ packet: thrower('tap') });
    other.link.output(frame());
    removeTap();
    controller.getOutputQueue().service();
    netif.setMaxTransferUnit(1400);
    await card.close();
    await settle();
    expect([other.ids(), other.events]).toEqual([
      [1, 2],
      ['done', 'drain', 'changed', 'detached'],
    ]);
    expect(errors.map(({ message }) => message)).toEqual(['input', 'input', 'inputDone', 'tap', ...names.slice(2)]);
  });

  test('a driver that loops frames back does not re-enter the client or reorder them', () => {
    const { netif } = open({ outputPacket: (m) => netif.inputPacket(m) && 0 });
    const order = [];
    const { link } = attach(netif, {
      input(m) {
        const { id } = take(m);
        if (id < 10) link.output(frame(id + 10));
        order.push(id);
      },
    });
    expect([netif.inputPacket(list(1, 2)), order]).toEqual([4, [1, 2, 11, 12]]);
  });

  test('a new hardware address reaches the clients and the filter', () => {
    const { controller, netif } = open();
    const client = attach(netif);
    controller.getHardwareAddress = () => STRANGER;
    controller.broadcastEvent(t.kIONetworkEventTypeDLIL);
    expect([client.events, Buffer.from(client.link.address)]).toEqual([['changed'], STRANGER]);
    netif.inputPacket(frame(1, { to: MAC }));
    netif.inputPacket(frame(2, { to: STRANGER }));
    expect(client.ids()).toEqual([2]);
  });
});

describe('filters', () => {
  function setUp(overrides = {}) {
    const { netif } = open(overrides);
    const [a, b] = [attach(netif), attach(netif)];
    const destinations = { own: MAC, all: BROADCAST, one: group(1), two: group(2), stranger: STRANGER };
    const passing = () =>
      Object.keys(destinations).filter((name) => {
        netif.inputPacket(frame(0, { to: destinations[name] }));
        return a.frames.splice(0).length === 1;
      });
    return { netif, a: a.link, b: b.link, passing };
  }

  test("they are the union of the clients' wishes, and memberships are counted", () => {
    const { netif, a, b, passing } = setUp();
    expect([passing(), netif.counters().drops]).toEqual([['own', 'all'], { filtered: 3 }]);
    a.removeMulticast(group(1));
    a.addMulticast(group(1));
    a.addMulticast(group(1));
    b.addMulticast(group(2));
    b.removeMulticast(group(1));
    a.removeMulticast(group(1));
    expect(passing()).toEqual(['own', 'all', 'one', 'two']);
    expect(property(netif, t.kIOMulticastAddressList)).toEqual(Buffer.concat([group(1), group(2)]));
    a.removeMulticast(group(1));
    expect(passing()).toEqual(['own', 'all', 'two']);
    b.setPromiscuous(true);
    a.setPromiscuous(false);
    expect([passing().length, property(netif, t.kIOActivePacketFilters)]).toEqual([5, 0x113]);
    b.close();
    expect([passing(), property(netif, t.kIORequiredPacketFilters)]).toEqual([['own', 'all'], 0x3]);
    expect(() => a.addMulticast(MAC)).toThrow(/not a multicast/);
  });

  test('a 65th group, or a flag, turns on all multicast', () => {
    const { netif, a, passing } = setUp();
    for (let n = 100; n < 164; n++) a.addMulticast(group(n));
    expect(passing()).toEqual(['own', 'all']);
    a.addMulticast(group(99));
    expect([passing(), property(netif, t.kIOActivePacketFilters)]).toEqual([['own', 'all', 'one', 'two'], 0x23]);
    a.removeMulticast(group(99));
    expect(passing()).toHaveLength(2);
    netif.setFlags(t.IFF_ALLMULTI);
    expect(passing()).toHaveLength(4);
    netif.setFlags(t.IFF_PROMISC, t.IFF_ALLMULTI);
    expect(passing()).toHaveLength(5);
  });

  test('the driver hears of them, and again after it has slept', () => {
    const [setPromiscuousMode, setMulticastList] = [vi.fn(() => 0), vi.fn(() => 0)];
    const { netif, a, b } = setUp({ setPromiscuousMode, setMulticastList });
    for (const link of [a, b]) {
      link.setPromiscuous(true);
      link.addMulticast(group(1));
    }
    netif.powerStateWillChangeTo(0, 0, null);
    netif.powerStateDidChangeTo(t.kIOPMDeviceUsable, 1, null);
    a.close();
    b.close();
    const one = [[Uint8Array.from(group(1))]];
    expect(setMulticastList.mock.calls).toEqual([one, one, [[]]]);
    expect(setPromiscuousMode.mock.calls).toEqual([[true], [true], [false]]);
  });

  test('runts are dropped, and a header in pieces is gathered', () => {
    const { netif } = open();
    const client = attach(netif);
    netif.inputPacket(frame(), 13);
    netif.inputPacket(t.mbuf_allocpacket(0));
    const pieces = t.mbuf_frombytes(MAC.subarray(0, 3));
    t.mbuf_concatenate(pieces, t.mbuf_frombytes(Buffer.concat([MAC.subarray(3), Buffer.alloc(8, 9)])));
    netif.inputPacket(pieces);
    expect([client.ids(), netif.counters().drops]).toEqual([[9], { runt: 2 }]);
  });
});

describe('output', () => {
  const CHECKSUM = t.kIONetworkFeaturePartialChecksum;

  test('frames that cannot be sent are counted by reason', () => {
    const { controller, netif } = open();
    const { link } = attach(netif);
    const doubleTagged = frame(0, { length: 1522, type: 0x88a8 });
    t.mbuf_copyback(doubleTagged, 16, Buffer.from([0x81, 0]));
    link.output(doubleTagged);
    for (const length of [1514, 1515]) link.output(frame(0, { length }));
    for (const length of [1518, 1519]) link.output(frame(0, { length, type: 0x8100 }));
    for (const length of [13, 14]) link.output(t.mbuf_allocpacket(length));
    controller.setLinkStatus(t.kIONetworkLinkValid);
    link.output(frame());
    controller.setLinkStatus(LINK_UP);
    expect(controller.sent.map(({ length }) => length)).toEqual([1522, 1514, 1518, 14]);
    expect(netif.counters()).toMatchObject({
      outputPackets: 4,
      outputBytes: 4568,
      drops: { tooLong: 2, tooShort: 1, linkDown: 1 },
    });
  });

  test.each([
    [0, 0, 'unverified', [1514, 1514, 134]],
    [t.kIONetworkFeatureTSOIPv4, 0, 'unverified', [1514, 1514, 134]],
    [CHECKSUM | t.kIONetworkFeatureTSOIPv6, Offload.Checksum | Offload.Tcp6, 'partial', [1514, 1514, 134]],
    [CHECKSUM | t.kIONetworkFeatureTSOIPv4, Offload.Checksum | Offload.Tcp4, 'partial', [3054]],
  ])('with the features %i, software does the rest', (features, offloads, checksum, lengths) => {
    const { controller, netif } = open({ getFeatureSet: () => features });
    const { link } = attach(netif);
    const tapped = [];
    netif.addTap({ packet: (m) => tapped.push(t.mbuf_pkthdr_len(m)), detached() {} });
    link.output(offloaded(10));
    link.output(offloaded(3000, 1460));
    link.output(offloaded(3000, 1461));
    const [small, ...segments] = controller.sent;
    expect([link.offloads, small.checksum, segments.map(({ length }) => length)]).toEqual([
      offloads,
      checksum,
      lengths,
    ]);
    expect(segments[0].checksum).toBe(lengths.length > 1 ? 'unverified' : 'partial');
    expect([tapped, netif.counters().drops]).toEqual([[64, ...lengths], { tooLong: 1 }]);
  });

  test.each([[{}], [withQueue(4)]])("a driver's drop is counted once, under its own name if it gives one", (queue) => {
    const outputPacket = (m) => {
      if (take(m).id === 1) netif.countDrop('cable');
      return t.kIOOQReturnDropped;
    };
    const { netif } = open({ ...queue, outputPacket });
    const { link } = attach(netif);
    for (const id of [1, 2, 1]) link.output(frame(id));
    expect(netif.counters()).toMatchObject({ outputPackets: 0, drops: { cable: 2, driver: 1 } });
  });

  test('without a queue, a stall is a drop', () => {
    const { netif } = open({ replies: [t.kIOOQReturnStall] });
    attach(netif).link.output(frame());
    expect(netif.counters().drops).toEqual({ driverBusy: 1 });
  });

  test('a stalled queue pushes back at half, overflows, and drains', () => {
    const { controller, netif } = open({ ...withQueue(4), replies: [t.kIOOQReturnStall, 0, t.kIOOQReturnStall] });
    const { link, events } = attach(netif);
    const writable = [1, 2, 3, 4, 5].map((id) => link.output(frame(id)) ?? link.writable);
    expect(writable).toEqual([true, true, false, false, false]);
    controller.getOutputQueue().service();
    expect([link.writable, events]).toEqual([false, []]);
    controller.getOutputQueue().service();
    expect([link.writable, events]).toEqual([true, ['drain']]);
    expect(netif.counters()).toMatchObject({ outputPackets: 4, drops: { queueFull: 1 } });
  });

  test('two interfaces share a queue, and it runs until the last is gone', () => {
    const { controller, netif } = open(withQueue(4));
    const second = owned(controller.attachNetworkInterface());
    const [a, b] = [attach(netif).link, attach(second).link];
    for (const link of [a, b, b]) link.output(frame());
    second.terminate();
    a.output(frame());
    expect([netif.counters().outputPackets, second.counters().outputPackets, controller.sent.length]).toEqual([
      2, 2, 4,
    ]);
  });
});
