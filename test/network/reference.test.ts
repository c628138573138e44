/** Arguments that must arrive, results that must be true, and bounds that must hold. */
import { describe, expect, test, vi } from 'vitest';
import * as t from '../../src/index.js';
import {
  attach,
  catchUncaught,
  checkForLeaks,
  driver,
  frame,
  LINK_UP,
  later,
  MAC,
  media,
  open,
  owned,
  property,
  serialized,
  settle,
  started,
  withQueue,
  words,
} from './fixtures.js';

checkForLeaks();

/** Overrides for a driver whose interface has these overrides. */
const withInterface = (overrides) => ({
  allocateNetworkInterface: () => Object.assign(new t.IOEthernetInterface(), overrides),
});

describe('events', () => {
  function listener(netif, { attaches = true, opens = true } = {}) {
    const heard = [];
    const service = owned(new t.IOService());
    service.message = (type, provider, data) => heard.push([type, provider === netif, data]) && 0;
    service.init();
    if (attaches) service.attach(netif);
    if (opens) netif.open(service);
    return { service, heard };
  }

  test.each([{}, { attaches: false }, { opens: false }])('reach a service once, with their data: %j', (how) => {
    const { controller, netif } = open();
    const { heard } = listener(netif, how);
    const data = { some: 'data' };
    controller.setLinkStatus(LINK_UP, 10n);
    controller.setLinkStatus(LINK_UP, 1000n);
    controller.broadcastEvent(t.kIONetworkEventWakeOnLANSupportChanged, data);
    controller.setLinkStatus(t.kIONetworkLinkValid);
    netif.inputEvent(1234);
    expect(heard).toEqual([
      [t.kIONetworkEventTypeLinkUp, true, null],
      [t.kIONetworkEventTypeLinkSpeedChange, true, null],
      [t.kIONetworkEventWakeOnLANSupportChanged, true, data],
      [t.kIONetworkEventTypeLinkDown, true, null],
    ]);
  });

  test('go on after a service throws, and stop when one closes the card', async () => {
    const errors = catchUncaught();
    const { card, netif } = open();
    const [first, second, third] = [1, 2, 3].map(() => listener(netif));
    first.service.message = (type) => {
      if (type === t.kIONetworkEventTypeLinkDown) throw new Error('Broken');
    };
    second.service.message = () => card.close();
    expect(netif.inputEvent(t.kIONetworkEventTypeLinkDown)).toBe(true);
    await settle();
    expect([errors.map(String), third.heard.map(([type]) => type)]).toEqual([
      ['Error: Broken'],
      [t.kIOMessageServiceIsTerminated],
    ]);
  });
});

describe('the ifnet', () => {
  function withParams(changes) {
    return withInterface({
      initIfnetParams(params) {
        return (
          t.IOEthernetInterface.prototype.initIfnetParams.call(this, params) && Boolean(Object.assign(params, changes))
        );
      },
    });
  }

  test.each([
    [{ name: 'wl7', unit: 7, type: 71 }, ['wl7', 7, 71]],
    [{ unit: 7 }, ['en7', 7, t.IFT_ETHER]],
  ])('takes what initIfnetParams sets: %j', (changes, wanted) => {
    const { card, netif } = open(withParams(changes));
    expect([card.name, netif.getIfnet().unit, netif.getIfnet().type]).toEqual(wanted);
    expect([t.kIOBSDNameKey, t.kIOInterfaceUnit, t.kIOInterfaceType].map((key) => property(netif, key))).toEqual(
      wanted,
    );
  });

  test.each([{ name: '' }, { unit: 70_000 }, { type: -1 }, { address: MAC.subarray(1) }])('refuses %j', (changes) => {
    expect(() => open(withParams(changes))).toThrow(/Cannot enable/);
  });

  test('is there during attachToDataLinkLayer', () => {
    let during = null;
    const { netif } = open(
      withInterface({
        attachToDataLinkLayer(...args) {
          during = this.getIfnet();
          return t.IOEthernetInterface.prototype.attachToDataLinkLayer.apply(this, args);
        },
      }),
    );
    expect(during).toBe(netif.getIfnet());
    expect(during.mtu).toBe(1500);
  });

  test('keeps its value when a number does not fit', () => {
    const netif = owned(started().attachNetworkInterface(false));
    const results = [-5, 1.5, Number.NaN, 2 ** 32].map((mtu) => netif.setMaxTransferUnit(mtu));
    results.push(netif.setUnitNumber(65_536), netif.setInterfaceType(256), netif.setMediaHeaderLength(300));
    expect(results).toEqual(Array(7).fill(false));
    expect([netif.getMaxTransferUnit(), netif.getUnitNumber(), netif.getMediaHeaderLength()]).toEqual([1500, 0, 14]);
  });

  test('shows a later name in the registry and to clients', () => {
    const { netif } = open();
    const { link } = attach(netif);
    netif.setUnitNumberInt(3);
    expect([netif.name, netif.getName(), property(netif, t.kIOBSDNameKey), link.name]).toEqual(Array(4).fill('en3'));
  });
});

describe('attaching', () => {
  test('a parent that the interface refuses keeps no link', () => {
    const [parent, netif] = [owned(new t.IOService()), owned(new t.IOEthernetInterface())];
    expect(parent.init() && netif.init()).toBe(true);
    expect(parent.attachToChild(netif, t.gIOServicePlane)).toBe(false);
    expect([netif.isParent(parent, t.gIOServicePlane), netif.getRetainCount()]).toEqual([false, 1]);
  });

  test('a controller that refuses the interface is not retained by it', () => {
    const controller = started({ attachToChild: () => false });
    const netif = owned(new t.IOEthernetInterface());
    expect([netif.init(), netif.attach(controller), netif.getController()]).toEqual([true, false, null]);
  });

  test('an interface is initialised once, and then still gets the statistics of the queue', () => {
    const made = new t.IOEthernetInterface();
    expect([made.init(), made.init()]).toEqual([true, false]);
    const { netif } = open({ ...withQueue(4), allocateNetworkInterface: () => made });
    expect(words(netif.getNetworkData(t.kIOOutputQueueStatsKey))[t.IOOutputQueueStats.capacity]).toBe(4);
  });
});

describe('requests', () => {
  test.each([
    ['interface', ({ netif }, mtu) => netif.issueRequest(t.kRequestSetMaxTransferUnit, mtu)],
    ['controller', ({ controller }, mtu) => controller.requestHandler(controller, t.kRequestSetMaxTransferUnit, mtu)],
  ])('an MTU from the %s reaches the driver if it is valid and new, and is then taken on', (_, ask) => {
    const setMaxTransferUnit = vi.fn((mtu) => (mtu <= 9000 ? 0 : t.kIOReturnUnsupported));
    const parts = open({ setMaxTransferUnit });
    const bad = t.kIOReturnBadArgument;
    const results = [1500, -5, 1500.5, 65_522, 9000, 9001].map((mtu) => ask(parts, mtu));
    expect(results).toEqual([0, bad, bad, bad, 0, t.kIOReturnUnsupported]);
    expect([setMaxTransferUnit.mock.calls, parts.card.mtu]).toEqual([[[9000], [9001]], 9000]);
  });

  test('an argument outside its type never reaches the driver', () => {
    const hook = vi.fn(() => 0);
    const { controller, netif } = open({ setMedium: hook, setOutputQueueCapacity: hook, setMulticastList: hook });
    const { dictionary, fast } = media();
    controller.setMediumDictionary(dictionary);
    const results = [
      netif.issueRequest(t.kRequestSetMedium, owned(t.IONetworkMedium.medium(t.kIOMediumEthernet10BaseT, 0n))),
      netif.issueRequest(t.kRequestSetOutputQueueCapacity, -1),
      netif.issueRequest(t.kRequestEnablePacketFilters, 0.5, {}),
      netif.issueRequest(t.kRequestSetMulticastList, ['01:00:5e:00:00:01']),
    ];
    expect([results, hook.mock.calls]).toEqual([Array(4).fill(t.kIOReturnBadArgument), []]);
    expect([netif.issueRequest(t.kRequestSetMedium, fast), hook.mock.calls.length]).toEqual([0, 1]);
  });

  test('a link status with a wrong speed or data changes nothing', () => {
    const { card, controller } = open();
    const results = [[-1n], [1.5], [2n ** 64n], [0n, null, 'text']].map((rest) =>
      controller.setLinkStatus(t.kIONetworkLinkValid, ...rest),
    );
    expect([results, controller.getLinkStatus(), card.active]).toEqual([Array(4).fill(false), 0, true]);
  });
});

describe('statistics', () => {
  const wordsOf = (netif, key) => new Uint32Array(netif.getNetworkData(key).getBuffer().buffer);

  test('a driver that counts at completion is not counted twice, whoever reads in between', () => {
    const { netif } = open();
    const { link } = attach(netif);
    const stats = netif.getNetworkData(t.kIONetworkStatsKey);
    for (let i = 0; i < 3; i++) link.output(frame());
    expect(words(stats)).toEqual([0, 0, 3, 0, 0]);
    expect(serialized(stats)).toContain(Buffer.from(Uint32Array.of(0, 0, 3, 0, 0).buffer).toString('base64'));
    wordsOf(netif, t.kIONetworkStatsKey)[t.IONetworkStats.outputPackets] += 3;
    expect(words(stats)).toEqual([0, 0, 3, 0, 0]);
  });

  test("a driver's own action refreshes its words, and the rest are still filled in", () => {
    const { netif } = open();
    const stats = netif.getNetworkData(t.kIONetworkStatsKey);
    stats.setNotificationTarget(null, () => {
      wordsOf(netif, t.kIONetworkStatsKey)[t.IONetworkStats.collisions] = 7;
      return 0;
    });
    netif.inputPacket(frame());
    expect(words(stats)).toEqual([1, 0, 0, 0, 7]);
  });

  test('the layouts name the words that the queue keeps', () => {
    const { controller, netif } = open(withQueue(3));
    const { link } = attach(netif);
    controller.replies = [0, 0, 0, 0, 0, t.kIOOQReturnStatusRetry, t.kIOOQReturnStall];
    for (let i = 0; i < 12; i++) link.output(frame());
    controller.getOutputQueue().setCapacity(9);
    const values = words(netif.getNetworkData(t.kIOOutputQueueStatsKey));
    const named = Object.fromEntries(Object.entries(t.IOOutputQueueStats).map(([name, word]) => [name, values[word]]));
    expect(named).toEqual({
      capacity: 9,
      size: 3,
      peakSize: 3,
      dropCount: 4,
      outputCount: 5,
      retryCount: 2,
      stallCount: 1,
    });
  });

  test("the Ethernet layout has Apple's groups, with their reserved words", () => {
    const groups = Object.values(t.IOEthernetStats).map((group) => Object.values(group));
    const run = (first, length) => Array.from({ length }, (_, i) => first + i);
    expect(groups).toEqual([run(0, 14), [14], run(14 + 16, 9), run(30 + 9 + 4, 7)]);
    expect(wordsOf(open().netif, t.kIOEthernetStatsKey)).toHaveLength(43 + 7 + 4);
  });
});

describe('IONetworkData', () => {
  test('an action without a buffer says how much it has read', () => {
    const action = (_target, _param, data, _type, buffer) => {
      buffer.set([1, 2, 3]);
      data.setReadLength(3);
      return 0;
    };
    const data = owned(t.IONetworkData.withNoBuffer('Key', 16, t.kIONetworkDataAccessTypeRead, null, action));
    expect(data.read(new Uint8Array(16))).toEqual({ result: 0, length: 3 });
    data.setNotificationTarget(null, () => 0);
    expect(data.read(new Uint8Array(16), 10)).toEqual({ result: 0, length: 6 });
  });

  test('an offset that is not a UInt32, or a buffer that is not bytes, never reaches the action', () => {
    const action = vi.fn(() => 0);
    const data = owned(t.IONetworkData.withNoBuffer('Key', 16, t.kIONetworkDataAccessTypeMask, null, action));
    for (const args of [[new Uint8Array(4), -1], [new Uint8Array(4), 0.5], [new Uint32Array(4)]]) {
      expect([data.read(...args).result, data.write(...args)]).toEqual([
        t.kIOReturnBadArgument,
        t.kIOReturnBadArgument,
      ]);
    }
    expect(action).not.toHaveBeenCalled();
  });
});

describe('output queues', () => {
  test("a gated queue that is given only a capacity uses its target's work loop", () => {
    let inGate = false;
    const { controller, netif } = open({
      allocateOutputQueue() {
        return t.IOGatedOutputQueue.withTarget(this, 256);
      },
      outputPacket(m) {
        inGate = this.getWorkLoop().inGate();
        this.freePacket(m);
        return 0;
      },
    });
    attach(netif).link.output(frame());
    expect([controller.getOutputQueue().getCapacity(), inGate]).toEqual([256, true]);
    expect(owned(t.IOGatedOutputQueue.withTarget(owned(driver()), 8)).getCapacity()).toBe(8);
  });

  test('a subclass can keep every counter through the declared methods', () => {
    class Stored extends t.IOOutputQueue {
      enqueue(packets) {
        const dropped = this.getPacketQueue().enqueueWithDrop(packets);
        this.countOverflow(dropped);
        this.sizeChanged();
        return dropped;
      }
    }
    const queue = new Stored();
    later(() => queue.release());
    queue.init(owned(driver()), 2);
    for (let i = 0; i < 5; i++) queue.enqueue(frame());
    expect([queue.getDropCount(), queue.getPeakSize()]).toEqual([3, 2]);
  });
});
