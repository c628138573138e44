import { constants } from 'node:os';
import { describe, expect, test, vi } from 'vitest';
import * as t from '../../src/index.js';
import {
  attach,
  checkForLeaks,
  frame,
  idOf,
  LINK_UP,
  list,
  MAC,
  media,
  open,
  owned,
  property,
  started,
  take,
  withQueue,
  words,
} from './fixtures.js';

checkForLeaks();

const { EINVAL, ENODEV, EOPNOTSUPP } = constants.errno;
const QUEUE = t.kInputOptionQueuePacket;

function unregistered(overrides = {}) {
  const controller = started(overrides);
  return { controller, netif: owned(controller.attachNetworkInterface(false)) };
}

describe('life', () => {
  test('init takes a controller, which it retains until free, and free empties the input queue', () => {
    const controller = started();
    const netif = new t.IOEthernetInterface();
    const references = controller.getRetainCount();
    expect([null, t.IOService.getServiceRoot(), controller].map((given) => netif.init(given))).toEqual([
      false,
      false,
      true,
    ]);
    expect(netif.getController()).toBe(controller);
    expect(controller.getRetainCount()).toBe(references + 1);
    netif.inputPacket(frame(), 0, QUEUE);
    netif.release();
    expect([controller.getRetainCount(), t.mbufPool.stats().inUse.mbufs]).toEqual([references, 0]);
  });

  test('init also takes properties, and attachToParent then takes only one controller', () => {
    const [controller, other] = [started(), started()];
    const properties = owned(t.OSDictionary.withCapacity(0));
    const netif = owned(new t.IOEthernetInterface());
    expect(netif.init(properties) && netif.getPropertyTable() === properties).toBe(true);
    expect(netif.attachToDataLinkLayer(0, null)).toBe(t.kIOReturnNotAttached);
    const parents = [t.IOService.getServiceRoot(), controller, other];
    expect(parents.map((parent) => netif.attachToParent(parent, t.gIOServicePlane))).toEqual([false, true, false]);
    expect(netif.getController()).toBe(controller);
  });

  test('registration attaches to the data link layer, and termination detaches', () => {
    const { controller, netif } = unregistered();
    const spies = ['initIfnetParams', 'attachToDataLinkLayer', 'detachFromDataLinkLayer'].map((name) =>
      vi.spyOn(netif, name),
    );
    const state = () => [netif.isRegistered(), netif.getInterfaceState(), property(netif, t.kIOBSDNameKey)];
    expect([...state(), netif.getIfnet()]).toEqual([false, t.kStateUnregistered, null, null]);
    expect(() => attach(netif)).toThrow(expect.objectContaining({ code: 'ENODEV' }));
    netif.registerService();
    netif.registerService();
    expect(state()).toEqual([true, t.kStateRegistered | t.kIONetworkInterfaceOpenedState, 'en0']);
    expect(spies[0].mock.calls).toEqual([[{ name: 'en0', unit: 0, type: t.IFT_ETHER, address: MAC }]]);
    expect(netif.getIfnet()).toMatchObject({ mtu: 1500, headerLength: 14 });
    expect(netif.getFlags() & (t.IFF_UP | t.IFF_RUNNING)).toBe(t.IFF_UP | t.IFF_RUNNING);
    netif.terminate();
    expect([...state(), netif.getIfnet(), netif.getController()]).toEqual([false, 0, null, null, null]);
    expect([controller.calls, controller.isOpen()]).toEqual([['enable', 'disable'], false]);
    for (const spy of spies) expect(spy).toHaveBeenCalledOnce();
  });

  test('units are the lowest free for each prefix, and exact names may repeat', () => {
    const point = { allocateNetworkInterface: () => new t.IOPointToPointInterface() };
    const cards = [
      open(),
      open({}, { name: 'en1' }),
      open(),
      open(point),
      open({}, { name: 'tap7' }),
      open({}, { name: 'tap7' }),
    ];
    expect(cards.map(({ netif }) => [netif.name, netif.getUnitNumber(), netif.getNamePrefix()].join(' '))).toEqual([
      'en0 0 en',
      'en1 1 en',
      'en2 2 en',
      'tun0 0 tun',
      'tap7 7 en',
      'tap7 7 en',
    ]);
    cards[0].card.close();
    expect(open().netif.name).toBe('en0');
    expect(t.IONetworkStack.getInterfaces()).toHaveLength(6);
  });

  test('the primary interface is unit 0 of a built-in controller', () => {
    const [first, second] = [open(), open()];
    expect(first.netif.isPrimaryInterface()).toBe(false);
    for (const { controller } of [first, second]) controller.setProperty(t.kIOBuiltin, true);
    expect([first.netif.isPrimaryInterface(), second.netif.isPrimaryInterface()]).toEqual([true, false]);
  });

  test('opens and closes run their hooks in order', () => {
    const { controller, netif } = unregistered();
    const log = [];
    for (const name of ['controllerDidOpen', 'handleClientOpen', 'handleClientClose', 'controllerWillClose']) {
      const method = netif[name];
      netif[name] = (...args) => log.push(controller.isOpen(netif) && name) && method.apply(netif, args);
    }
    const [a, b] = [owned(new t.IOService()), owned(new t.IOService())];
    expect([netif.open(a), netif.handleOpen(a, 0, null), netif.open(b)]).toEqual([true, true, true]);
    expect(log.splice(0)).toEqual(['controllerDidOpen', 'handleClientOpen', 'handleClientOpen']);
    netif.handleClose(a, 0);
    expect([a, b, null].map((client) => netif.handleIsOpen(client))).toEqual([false, true, true]);
    expect(netif.getInterfaceState()).toBe(t.kIONetworkInterfaceOpenedState);
    netif.close(b);
    expect(log).toEqual(['handleClientClose', 'handleClientClose', 'controllerWillClose']);
    expect([controller.isOpen(), netif.getInterfaceState()]).toEqual([false, 0]);
  });

  test.each(['controllerDidOpen', 'handleClientOpen'])('a refusal by %s closes the controller again', (hook) => {
    const { controller, netif } = unregistered();
    const willClose = vi.spyOn(netif, 'controllerWillClose');
    netif[hook] = () => false;
    expect([netif.open(owned(new t.IOService())), controller.isOpen(), netif.isOpen()]).toEqual([false, false, false]);
    expect(willClose).toHaveBeenCalledOnce();
  });

  test('the lock is recursive and must be balanced; debuggerRegistered leaves a mark', () => {
    const { netif } = unregistered();
    netif.lock();
    netif.lock();
    netif.unlock();
    netif.unlock();
    expect(() => netif.unlock()).toThrow(/not locked/);
    netif.debuggerRegistered();
    expect(netif.getProperty('IODebuggerRegistered')).toBe(t.OSBoolean.withBoolean(true));
  });
});

describe('fields', () => {
  test('initIfnet fills in each family', () => {
    const fields = (netif) => [
      netif.getInterfaceType(),
      netif.getMediaAddressLength(),
      netif.getMediaHeaderLength(),
      netif.getFlags(),
    ];
    const ethernet = unregistered().netif;
    const point = unregistered({ allocateNetworkInterface: () => new t.IOPointToPointInterface() }).netif;
    expect(fields(ethernet)).toEqual([t.IFT_ETHER, 6, 14, t.IFF_BROADCAST | t.IFF_SIMPLEX | t.IFF_MULTICAST]);
    expect(fields(point)).toEqual([t.IFT_OTHER, 0, 0, t.IFF_POINTOPOINT | t.IFF_NOARP | t.IFF_MULTICAST]);
    expect([ethernet.linkType, point.linkType, property(ethernet, t.kIOMediaHeaderLength)]).toEqual([
      'ethernet',
      'ip',
      14,
    ]);
  });

  test.each([
    ['setUnitNumber', 'setUnitNumberInt', 'getUnitNumber', t.kIOInterfaceUnit, false],
    ['setInterfaceType', 'setInterfaceTypeInt', 'getInterfaceType', t.kIOInterfaceType, false],
    ['setMaxTransferUnit', 'setMaxTransferUnitInt', 'getMaxTransferUnit', t.kIOMaxTransferUnit, true],
    ['setMediaAddressLength', 'setMediaAddressLengthInt', 'getMediaAddressLength', t.kIOMediaAddressLength, true],
    ['setMediaHeaderLength', 'setMediaHeaderLengthInt', 'getMediaHeaderLength', t.kIOMediaHeaderLength, true],
  ])('%s and %s, before and after registration', (set, setInt, get, key, changesLater) => {
    const { netif } = unregistered();
    expect([netif[set](70), netif[get](), property(netif, key)]).toEqual([true, 70, 70]);
    netif.registerService();
    expect([netif[set](80), netif[get]()]).toEqual([changesLater, changesLater ? 80 : 70]);
    expect([netif[setInt](90), netif[get](), property(netif, key)]).toEqual([true, 90, 90]);
  });

  test('the name', () => {
    const { netif } = unregistered();
    expect([netif.getInterfaceName(), netif.setInterfaceName(''), netif.setInterfaceName('wire')]).toEqual([
      'en',
      false,
      true,
    ]);
    netif.registerService();
    expect([netif.setInterfaceName('x'), netif.name, netif.getName()]).toEqual([false, 'wire', 'wire']);
    expect([netif.setInterfaceNameInt('y'), netif.getInterfaceName()]).toEqual([true, 'y']);
  });

  test('a flag that is both set and cleared is set, and a state bit is cleared', () => {
    const { netif } = unregistered();
    expect([netif.setFlags(0x6, 0xffff), netif.getFlags(), property(netif, t.kIOInterfaceFlags)]).toEqual([true, 6, 6]);
    expect([netif.setFlagsInt(0x10008, 0x2), netif.getFlags()]).toEqual([true, 0xc]);
    expect([netif.setExtraFlags(0x80000001), netif.getExtraFlags()]).toEqual([true, 0x80000001]);
    expect([netif.setInterfaceState(0x30, 0x10), property(netif, t.kIOInterfaceState)]).toEqual([0x20, 0x20]);
    netif.registerService();
    expect([netif.setFlags(0x8), netif.setExtraFlags(2), netif.setExtraFlagsInt(4, 1)]).toEqual([true, false, true]);
    expect(property(netif, t.kIOInterfaceExtraFlags)).toBe(0x80000004);
  });
});

describe('input and output', () => {
  test('queued packets wait for a flush, or for an unqueued one, and keep their order', () => {
    const { netif } = open();
    const client = attach(netif);
    expect([netif.inputPacket(frame(1), 0, QUEUE), netif.inputPacket(frame(2), 0, true), client.ids()]).toEqual([
      0,
      0,
      [],
    ]);
    expect([netif.flushInputQueue(), netif.flushInputQueue()]).toEqual([2, 0]);
    netif.inputPacket(list(3, 4), 0, QUEUE);
    expect(netif.inputPacket(frame(5))).toBe(3);
    netif.inputPacket(list(6, 7), 0, QUEUE);
    expect([netif.clearInputQueue(), netif.flushInputQueue()]).toEqual([2, 0]);
    expect([client.ids(), client.events]).toEqual([
      [1, 2, 3, 4, 5],
      ['done', 'done'],
    ]);
    expect(netif.counters()).toMatchObject({ inputPackets: 5, inputBytes: 300, drops: { inputCleared: 2 } });
  });

  test('a length sets the length fields', () => {
    const { netif } = open();
    const client = attach(netif);
    const chain = frame();
    t.mbuf_concatenate(chain, frame());
    netif.inputPacket(frame(), 20);
    netif.inputPacket(frame(), 100);
    netif.inputPacket(chain, 70);
    expect(client.frames.map(({ length }) => length)).toEqual([20, 100, 70]);
  });

  test('inputEvent moves the link, and refuses unknown types', () => {
    const { netif } = open();
    const { link, events } = attach(netif);
    expect([netif.inputEvent(1), netif.inputEvent(t.kIONetworkEventTypeLinkDown), link.active]).toEqual([
      false,
      true,
      false,
    ]);
    expect([netif.inputEvent(t.kIONetworkEventTypeLinkUp), link.active, events]).toEqual([
      true,
      true,
      ['changed', 'changed'],
    ]);
    expect(unregistered().netif.inputEvent(t.kIONetworkEventTypeLinkUp)).toBe(false);
  });

  test('registerOutputHandler takes either form, until the interface is open', () => {
    const { controller, netif } = unregistered();
    const output = vi.fn((m) => take(m) && 0);
    const refused = [[null], [null, output], [controller, null]].map((args) => netif.registerOutputHandler(...args));
    expect(refused).toEqual([false, false, false]);
    expect(netif.registerOutputHandler(controller.getOutputHandler())).toBe(true);
    expect(netif.registerOutputHandler(netif, output)).toBe(true);
    netif.registerService();
    expect(netif.registerOutputHandler(controller.getOutputHandler())).toBe(false);
    attach(netif).link.output(frame());
    expect([output.mock.contexts[0] === netif, controller.sent]).toEqual([true, []]);
  });

  test('taps see both directions by themselves, or only what the driver feeds them', () => {
    const { card, netif } = open();
    const { link } = attach(netif);
    const seen = [];
    const tap = { packet: (m, direction) => seen.push(`${direction} ${idOf(m)}`), detached: vi.fn() };
    const feeds = [vi.spyOn(netif, 'feedPacketInputTap'), vi.spyOn(netif, 'feedPacketOutputTap')];
    const pass = (id) => [netif.inputPacket(frame(id)), link.output(frame(id))];
    const modes = () => [netif.getInputFilterTapMode(), netif.getOutputFilterTapMode()];
    netif.addTap(tap)();
    pass(1);
    netif.addTap(tap);
    pass(2);
    expect(feeds.map((feed) => feed.mock.calls.length)).toEqual([1, 1]);
    expect([netif.setInputFilterTapMode(2), ...modes()]).toEqual([false, 0, 0]);
    expect([netif.setInputFilterTapMode(t.kIOFilterTapModeExternal), ...modes()]).toEqual([true, 1, 0]);
    pass(3);
    expect([netif.setOutputFilterTapMode(t.kIOFilterTapModeExternal), ...modes()]).toEqual([true, 1, 1]);
    pass(4);
    const m = frame(5);
    netif.feedInputFilterTap(m);
    netif.feedOutputFilterTap(m);
    take(m);
    card.close();
    expect(seen).toEqual(['in 2', 'out 2', 'out 3', 'in 5', 'out 5']);
    expect(tap.detached).toHaveBeenCalledOnce();
  });
});

describe('requests and ioctls', () => {
  test('issueRequest goes by way of the queue, from the interface or another sender', () => {
    const senders = [];
    const performDiagnostics = () => ({ result: 0, value: senders.push(controller.getSyncRequestSender()) });
    const { card, controller, netif } = open({ ...withQueue(6), performDiagnostics });
    const reply = {};
    expect([netif.issueRequest(t.kRequestGetOutputQueueCapacity, reply), reply.value]).toEqual([0, 6]);
    netif.issueRequest(t.kRequestPerformDiagnostics, reply);
    netif.issueRequest(controller, t.kRequestPerformDiagnostics, reply);
    expect([senders[0] === netif, senders[1] === controller]).toEqual([true, true]);
    card.close();
    expect([netif.issueRequest(t.kRequestEnable), netif.ioctl(t.SIOCGIFMTU, {})]).toEqual([
      t.kIOReturnNotAttached,
      ENODEV,
    ]);
  });

  test('the MTU ioctls ask the controller only for a valid change', () => {
    const setMaxTransferUnit = vi.fn((mtu) => (mtu <= 9000 ? 0 : t.kIOReturnUnsupported));
    const { controller, netif } = open({ setMaxTransferUnit });
    const results = [1500, 67, 65_522, 1.5, 9000, 9001].map((mtu) => netif.ioctl(t.SIOCSIFMTU, { mtu }));
    expect(results).toEqual([0, EINVAL, EINVAL, EINVAL, 0, EOPNOTSUPP]);
    expect(setMaxTransferUnit.mock.calls).toEqual([[9000], [9001]]);
    const request = {};
    expect([netif.performCommand(controller, t.SIOCGIFMTU, null, request), request]).toEqual([0, { mtu: 9000 }]);
    expect([netif.ioctl(1, {}), netif.ioctl(t.SIOCGIFMTU, null)]).toEqual([EOPNOTSUPP, EINVAL]);
  });

  test('the media ioctls', () => {
    const { dictionary, gigabit } = media();
    const { controller, netif } = open({ setMedium: (medium) => (controller.setCurrentMedium(medium) ? 0 : 1) });
    expect(netif.ioctl(t.SIOCSIFMEDIA, { current: 0x20 })).toBe(EOPNOTSUPP);
    controller.setMediumDictionary(dictionary);
    controller.setLinkStatus(LINK_UP, 0n, gigabit);
    expect([0x23, 0x20].map((current) => netif.ioctl(t.SIOCSIFMEDIA, { current }))).toEqual([EINVAL, 0]);
    const request = {};
    expect(netif.ioctl(t.SIOCGIFMEDIA, request)).toBe(0);
    expect(request).toEqual({ current: 0x20, active: 0x30, status: LINK_UP, media: [0x20, 0x26, 0x30] });
  });
});

describe('network data', () => {
  test('objects are added, replaced, found and removed by key', () => {
    const { netif } = open();
    const [first, second] = [1, 2].map((size) => owned(t.IONetworkData.withInternalBuffer('Key', size)));
    expect([null, first, second].map((data) => netif.addNetworkData(data))).toEqual([false, true, true]);
    expect([first.getRetainCount(), second.getRetainCount()]).toEqual([1, 2]);
    for (const key of ['Key', first.getKey()]) {
      expect(netif.getNetworkData(key)).toBe(second);
      expect(netif.getParameter(key)).toBe(second);
    }
    expect(netif.getProperty(t.kIONetworkData).getObject('Key')).toBe(second);
    expect([netif.removeNetworkData(first.getKey()), netif.removeNetworkData('Key')]).toEqual([true, false]);
    expect([netif.getNetworkData('Key'), second.getRetainCount()]).toEqual([null, 1]);

    const parameters = owned(t.OSDictionary.withCapacity(0));
    netif.publishParameters(parameters);
    expect([...parameters.entries()].map(([key]) => key)).toEqual([t.kIONetworkStatsKey, t.kIOEthernetStatsKey]);
  });

  test('IONetworkStats follows the traffic, leaves alone what the driver counts, and can be reset', () => {
    const { netif } = open();
    const { link } = attach(netif);
    const stats = netif.getNetworkData(t.kIONetworkStatsKey);
    netif.inputPacket(list(1, 2));
    netif.inputPacket(frame(), 5);
    link.output(frame());
    link.output(frame(0, { length: 2000 }));
    expect(words(stats)).toEqual([3, 1, 1, 1, 0]);
    new Uint32Array(stats.getBuffer().buffer)[t.IONetworkStats.outputPackets]++;
    link.output(frame());
    expect(words(stats)).toEqual([3, 1, 1, 1, 0]);
    expect(stats.reset()).toBe(0);
    netif.inputPacket(frame());
    expect([words(stats), netif.counters().inputPackets]).toEqual([[1, 0, 0, 0, 0], 4]);
  });

  test('newUserClient gives a client that enforces access, and outlives neither its close nor the interface', () => {
    const { card, netif } = open();
    expect(netif.newUserClient(null, null, 1)).toEqual({ result: t.kIOReturnBadArgument, handler: null });
    const [client, other] = [1, 2].map(() => owned(netif.newUserClient(null, null, t.kIONUCType).handler));
    expect(client).toBeInstanceOf(t.IONetworkUserClient);
    expect(client.readNetworkData(t.kIONetworkStatsKey, 16)).toEqual({ result: 0, bytes: new Uint8Array(4) });
    expect(client.writeNetworkData(t.kIONetworkStatsKey, MAC)).toBe(t.kIOReturnNotWritable);
    expect(client.resetNetworkData('Nothing')).toBe(t.kIOReturnNotFound);
    expect([client.clientClose(), netif.isOpen(client), netif.isOpen(other)]).toEqual([0, false, true]);
    card.close();
    expect(other.resetNetworkData(t.kIONetworkStatsKey)).toBe(t.kIOReturnNotAttached);
    expect(netif.newUserClient(null, null, t.kIONUCType)).toEqual({ result: t.kIOReturnNotAttached, handler: null });
  });
});

describe('power', () => {
  test('a controller that starts off is enabled when it is powered, and disabled before it sleeps', () => {
    const { card, controller, netif } = open({
      ...withQueue(4),
      ready() {
        this.PMinit();
        return this.registerPowerDriver(this, [{ capabilityFlags: 0 }, { capabilityFlags: t.kIOPMDeviceUsable }]) === 0;
      },
      setPowerState: (state) => controller.calls.push(`power ${state}`) && 0,
    });
    const client = attach(netif);
    const pass = (id) => [netif.inputPacket(frame(id)), client.link.output(frame(id))];
    expect(card.active).toBe(false);
    controller.changePowerStateTo(1);
    pass(1);
    controller.replies = [t.kIOOQReturnStall];
    client.link.output(frame());
    controller.changePowerStateTo(0);
    expect([card.active, netif.getInterfaceState() & t.kIONetworkInterfaceDisabledState]).toEqual([false, 4]);
    pass(2);
    controller.changePowerStateTo(1);
    pass(3);
    expect(controller.calls).toEqual(['power 1', 'enable', 'disable', 'power 0', 'power 1', 'enable']);
    expect([client.ids(), controller.sent.map(({ id }) => id)]).toEqual([
      [1, 3],
      [1, 3],
    ]);
    expect(netif.counters().drops).toEqual({ queueFlushed: 1, disabled: 2 });
  });

  test('the notices acknowledge at once, and pass on their arguments', () => {
    const { card, controller, netif } = open();
    const hooks = [vi.spyOn(netif, 'controllerWillChangePowerState'), vi.spyOn(netif, 'controllerDidChangePowerState')];
    expect([netif.powerStateWillChangeTo(0, 3, controller), card.active]).toEqual([t.IOPMAckImplied, false]);
    expect([netif.powerStateDidChangeTo(t.kIOPMDeviceUsable, 3, controller), card.active]).toEqual([
      t.IOPMAckImplied,
      true,
    ]);
    for (const { mock } of hooks) {
      expect([mock.calls[0][0] === controller, mock.calls[0][2], mock.results[0].value]).toEqual([true, 3, 0]);
    }
  });
});
