import { describe, expect, test, vi } from 'vitest';
import * as t from '../../src/index.js';
import {
  checkForLeaks,
  driver,
  frame,
  LINK_UP,
  list,
  MAC,
  media,
  offloaded,
  open,
  owned,
  property,
  started,
  take,
  withQueue,
} from './fixtures.js';

checkForLeaks();

const UNSUPPORTED = { result: t.kIOReturnUnsupported, value: 0 };

class Bare extends t.IONetworkController {
  allocateNetworkInterface() {
    return new t.IOPointToPointInterface();
  }
}

describe('life', () => {
  test('initialize makes its key symbols once', () => {
    t.IONetworkController.initialize();
    t.IONetworkController.initialize();
    expect(owned(t.OSSymbol.withCString(t.kIOLinkStatus)).getRetainCount()).toBe(2);
  });

  test('init takes properties; start makes a work loop, a gate and a queue; stop empties it; free releases them', () => {
    const root = t.IOService.getServiceRoot();
    const properties = owned(t.OSDictionary.withCapacity(0));
    const controller = driver(withQueue(4));
    expect(controller.init(properties)).toBe(true);
    expect(controller.getPropertyTable()).toBe(properties);
    const parts = () => [controller.getWorkLoop(), controller.getCommandGate(), controller.getOutputQueue()];
    expect(parts()).toEqual([null, null, null]);
    expect([controller.attach(root), controller.start(root), controller.start(root)]).toEqual([true, true, false]);
    const [workLoop, gate, queue] = parts();
    expect(gate.getWorkLoop()).toBe(workLoop);
    const netif = owned(controller.attachNetworkInterface(false));
    queue.enqueue(frame());
    controller.stop(root);
    expect([queue.getSize(), netif.isInactive()]).toEqual([0, true]);
    controller.detach(root);
    controller.release();
    expect([workLoop, gate, queue].map((part) => part.getRetainCount())).toEqual([0, 0, 0]);
  });

  test('the defaults', () => {
    const bare = started({}, new Bare());
    const netif = owned(bare.attachNetworkInterface(false));
    expect([bare.enable(netif), bare.disable(netif)]).toEqual([t.kIOReturnUnsupported, t.kIOReturnUnsupported]);
    expect([bare.enable(bare), bare.disable(bare)]).toEqual([t.kIOReturnBadArgument, t.kIOReturnBadArgument]);
    expect(bare.outputPacket(list(1, 2))).toBe(t.kIOOQReturnDropped);
    expect([bare.allocateOutputQueue(), bare.getFeatureSet(), bare.getFamilyFeatureSet()]).toEqual([null, 0, 0]);
    const strings = [bare.getVendorString(), bare.getModelString(), bare.getRevisionString(), bare.getInfoString()];
    expect(strings).toEqual([null, 'Bare', null, null]);
    const refusals = [bare.setMaxTransferUnit(1400), bare.setMedium(media().auto), bare.setOutputQueueCapacity(1)];
    expect(refusals).toEqual(Array(3).fill(t.kIOReturnUnsupported));
    const unanswered = [
      bare.getOutputQueueCapacity(),
      bare.getOutputQueueSize(),
      bare.flushOutputQueue(),
      bare.performDiagnostics(),
      bare.enablePacketFilters(t.kIOPacketFilterPromiscuous),
    ];
    expect(unanswered).toEqual(Array(5).fill(UNSUPPORTED));
    const zeroes = [bare.getControllerIndex(), bare.getPacketFilters(), bare.enablePacketFilters(0)];
    expect(zeroes).toEqual(Array(3).fill({ result: 0, value: 0 }));
    expect(bare.getPacketBufferConstraints()).toEqual({ alignStart: 1, alignLength: 1 });
    const parameters = owned(t.OSDictionary.withCapacity(0));
    bare.publishParameters(parameters);
    expect(parameters.getCount()).toBe(0);
  });

  test('attachNetworkInterface gets ready once, in the gate, and then allocates, configures and registers', () => {
    const controller = started();
    for (const name of ['ready', 'publishCapabilities', 'allocateNetworkInterface', 'configureNetworkInterface']) {
      const method = controller[name];
      controller[name] = (...args) => {
        controller.calls.push(controller.getWorkLoop().inGate() ? `gated ${name}` : name);
        return method.apply(controller, args);
      };
    }
    const [first, second] = [
      owned(controller.attachNetworkInterface()),
      owned(controller.attachNetworkInterface(false)),
    ];
    const making = ['allocateNetworkInterface', 'configureNetworkInterface'];
    expect(controller.calls).toEqual(['gated ready', 'gated publishCapabilities', ...making, 'enable', ...making]);
    expect([first.isRegistered(), second.isRegistered()]).toEqual([true, false]);
    expect(first).toBeInstanceOf(t.IOEthernetInterface);
    controller.detachNetworkInterface(controller);
    controller.detachNetworkInterface(first);
    expect([controller.isInactive(), first.isInactive(), controller.calls.at(-1)]).toEqual([false, true, 'disable']);
    expect(controller.getNetworkInterfaces()).toHaveLength(1);
  });

  test.each([
    { ready: () => false },
    { getPacketFilters: () => UNSUPPORTED },
    { allocateNetworkInterface: () => null },
    { configureNetworkInterface: () => false },
    { getHardwareAddress: () => null },
    { enable: () => t.kIOReturnNoMemory },
  ])('attachNetworkInterface fails cleanly with %o', (overrides) => {
    const controller = started(overrides);
    expect([controller.attachNetworkInterface(), controller.getClient(), controller.isOpen()]).toEqual([
      null,
      null,
      false,
    ]);
  });

  test("the driver's description and parameters are published", () => {
    const data = owned(t.IONetworkData.withInternalBuffer('Mine', 4));
    const { controller, netif } = open({
      ...withQueue(1),
      getVendorString: () => 'V',
      getModelString: () => 'M',
      getRevisionString: () => 'R',
      getInfoString: () => 'I',
      getFeatureSet: () => 8,
      getFamilyFeatureSet: () => 2,
      getControllerIndex: () => ({ result: 0, value: 3 }),
      publishParameters: (parameters) => parameters.setObject('Mine', data),
    });
    const keys = [t.kIOVendor, t.kIOModel, t.kIORevision, t.kIOInfo, t.kIOFeatures, t.kIOFamilyFeatures];
    keys.push(t.kIOControllerIndex, t.kIOPacketFilters, t.kIOMACAddress, t.kIOMinPacketSize, t.kIOMaxPacketSize);
    expect(keys.map((key) => property(controller, key))).toEqual(['V', 'M', 'R', 'I', 8, 2, 3, 0x133, MAC, 64, 1518]);
    expect(netif.getNetworkData('Mine')).toBe(data);
    expect(netif.getNetworkData(t.kIOOutputQueueStatsKey).getSize()).toBe(44);
  });

  test('handleOpen admits many clients', () => {
    const controller = started();
    const [a, b] = [owned(new t.IOService()), owned(new t.IOService())];
    expect([controller.open(a), controller.handleOpen(b, 0, null)]).toEqual([true, true]);
    controller.handleClose(a, 0);
    expect([a, b, null].map((client) => controller.handleIsOpen(client))).toEqual([false, true, true]);
    controller.close(b);
    expect(controller.isOpen()).toBe(false);
  });
});

describe('requests', () => {
  test('syncRequest runs in the gate, knows its sender, nests, and can be turned off', () => {
    const controller = started();
    const [outer, inner] = [owned(new t.OSObject()), owned(new t.OSObject())];
    function action(a, b) {
      const nested = controller.syncRequest(inner, this, () => controller.getSyncRequestSender()).value;
      const senders = nested === inner && controller.getSyncRequestSender() === outer;
      return [this === inner, senders, controller.getWorkLoop().inGate(), a + b];
    }
    expect(controller.syncRequest(outer, inner, action, 1, 2)).toEqual({ result: 0, value: [true, true, true, 3] });
    expect(controller.getSyncRequestSender()).toBeNull();
    expect([controller.disableSyncRequest(), controller.disableSyncRequest()]).toEqual([true, false]);
    expect(controller.syncRequest(outer, inner, action)).toEqual({ result: t.kIOReturnNotReady });
    expect(controller.requestHandler(outer, t.kRequestGetControllerIndex, {})).toBe(t.kIOReturnNotReady);
    expect([controller.enableSyncRequest(), controller.enableSyncRequest()]).toEqual([false, true]);
  });

  test('getOutputHandler leads to outputPacket and requestHandler', () => {
    const controller = started({ performDiagnostics: () => ({ result: t.kIOReturnIOError, value: 42 }) });
    const { target, output, request } = controller.getOutputHandler();
    const reply = {};
    expect(target).toBe(controller);
    expect([output(frame(5)), controller.sent]).toMatchObject([0, [{ id: 5 }]]);
    expect([request(target, t.kRequestPerformDiagnostics, reply), reply]).toEqual([t.kIOReturnIOError, { value: 42 }]);
    expect(request(target, 999)).toBe(t.kIOReturnUnsupported);
    const needy = [
      t.kRequestEnable,
      t.kRequestSetMedium,
      t.kRequestSetMaxTransferUnit,
      t.kRequestEnablePacketFilters,
      t.kRequestSetMulticastList,
      t.kRequestPublishParameters,
    ];
    for (const type of needy) expect(request(target, type)).toBe(t.kIOReturnBadArgument);
  });

  test('enablePacketFilters calls a hook only for a change, and reports what is really on', () => {
    const setMulticastMode = vi.fn(() => 0);
    const controller = started({ setMulticastMode, setPromiscuousMode: () => t.kIOReturnIOError });
    expect(controller.enablePacketFilters(0x13)).toEqual({ result: 0, value: 0x13 });
    expect(controller.enablePacketFilters(0x123)).toEqual({ result: t.kIOReturnIOError, value: 0x23 });
    expect(controller.enablePacketFilters(0x201)).toEqual({ result: t.kIOReturnUnsupported, value: 0x1 });
    expect(setMulticastMode.mock.calls).toEqual([[true], [false]]);
  });
});

describe('media', () => {
  function watched() {
    const { controller, netif } = open();
    const spy = vi.spyOn(netif, 'inputEvent');
    return { controller, events: () => spy.mock.calls.splice(0).map(([type]) => type) };
  }

  test('broadcastEvent reaches every interface', () => {
    const controller = started();
    const spies = [1, 2].map(() => vi.spyOn(owned(controller.attachNetworkInterface()), 'inputEvent'));
    expect(controller.broadcastEvent(t.kIONetworkEventTypeDLIL, 'why')).toBe(true);
    for (const spy of spies) expect(spy.mock.calls).toEqual([[t.kIONetworkEventTypeDLIL, 'why']]);
  });

  test('setMediumDictionary publishes a copy of a valid dictionary', () => {
    const { controller, events } = watched();
    const { dictionary } = media();
    expect([controller.getMediumDictionary(), controller.mediumDictionary()]).toEqual([null, null]);
    const invalid = owned(t.OSDictionary.withCapacity(0));
    expect([controller.setMediumDictionary(null), controller.setMediumDictionary(invalid)]).toEqual([false, false]);
    invalid.setObject('x', owned(new t.OSObject()));
    expect(controller.setMediumDictionary(invalid)).toBe(false);
    expect([controller.setMediumDictionary(dictionary), events()]).toEqual([true, [t.kIONetworkEventTypeDLIL]]);
    dictionary.flushCollection();
    owned(controller.mediumDictionary()).flushCollection();
    expect(controller.getMediumDictionary().getCount()).toBe(3);
  });

  test('the current medium is a published one, or the default', () => {
    const { controller, events } = watched();
    const { dictionary, fast, gigabit } = media();
    expect(controller.setCurrentMedium(fast)).toBe(false);
    controller.setMediumDictionary(dictionary);
    expect(controller.getCurrentMedium()).toBeNull();
    controller.setProperty(t.kIODefaultMedium, 'gigabit');
    expect(controller.getCurrentMedium()).toBe(gigabit);
    events();
    expect([media().fast, fast, fast].map((medium) => controller.setCurrentMedium(medium))).toEqual([
      false,
      true,
      true,
    ]);
    expect(controller.getCurrentMedium()).toBe(fast);
    expect(events()).toEqual([t.kIONetworkEventTypeDLIL]);

    controller.setLinkStatus(LINK_UP, 0n, fast);
    t.IONetworkMedium.removeMedium(dictionary, fast);
    controller.setMediumDictionary(dictionary);
    expect([t.kIOSelectedMedium, t.kIOActiveMedium].map((key) => property(controller, key))).toEqual(['', '']);
  });

  test('setLinkStatus publishes the link, and sends an event for each change', () => {
    const { controller, events } = watched();
    const { gigabit } = media();
    const published = () =>
      [t.kIOLinkStatus, t.kIOLinkSpeed, t.kIOActiveMedium, t.kIOLinkData].map((key) => property(controller, key));
    expect(controller.setLinkStatus(LINK_UP, 0n, gigabit, owned(t.OSData.withBytes(MAC)))).toBe(true);
    expect(published()).toEqual([3, 1e9, 'gigabit', MAC]);
    controller.setLinkStatus(LINK_UP, 0n, gigabit);
    controller.setLinkStatus(LINK_UP, 5n, gigabit);
    controller.setLinkStatus(t.kIONetworkLinkValid, 0n, null);
    expect(published()).toEqual([1, 0, '', null]);
    controller.setLinkStatus(0, 0n, null);
    expect(events()).toEqual([
      t.kIONetworkEventTypeLinkUp,
      t.kIONetworkEventTypeLinkSpeedChange,
      t.kIONetworkEventTypeLinkDown,
      t.kIONetworkEventTypeLinkUp,
    ]);
  });
});

describe('packet buffers', () => {
  test('allocatePacket keeps to the constraints, and freePacket gives the packet back', () => {
    const controller = started({ getPacketBufferConstraints: () => ({ alignStart: 512, alignLength: 1024 }) });
    for (const size of [1, 1100, 9000]) {
      const m = controller.allocatePacket(size);
      expect([t.mbuf_offset(m) % 512, t.mbuf_len(m), t.mbuf_pkthdr_len(m)]).toEqual([0, size, size]);
      expect(t.mbuf_maxlen(m)).toBeGreaterThanOrEqual(Math.ceil(size / 1024) * 1024);
      controller.freePacket(m);
      expect(() => controller.freePacket(m)).toThrow(/not a live mbuf/);
    }
    expect([controller.allocatePacket(70_000), controller.allocatePacket(-1)]).toEqual([null, null]);
    expect(() => open({ getPacketBufferConstraints: () => ({ alignStart: 3, alignLength: 1 }) })).toThrow(/start/);
  });

  test('copyPacket copies all or the front', () => {
    const controller = started();
    const source = offloaded(10);
    const [whole, front] = [controller.copyPacket(source), controller.copyPacket(source, 6)];
    expect(controller.copyPacket(source, 65)).toBeNull();
    expect(t.mbuf_offset(whole)).not.toBe(t.mbuf_offset(source));
    expect(take(whole)).toEqual(take(source));
    expect(take(front)).toMatchObject({ id: 0xff, length: 6, checksum: 'unverified' });
  });

  test('replacePacket and replaceOrCopyPacket leave the driver with a buffer', () => {
    const controller = started();
    const buffer = frame(9, { length: 1500 });
    const same = controller.replacePacket(buffer);
    expect([same.packet, same.replaced, take(same.buffer).length]).toEqual([buffer, true, 1500]);
    expect(take(controller.replacePacket(buffer, 100).buffer).length).toBe(100);
    expect(controller.replacePacket(buffer, 70_000)).toBeNull();

    const short = controller.replaceOrCopyPacket(buffer, 60);
    expect([short.buffer, short.replaced, take(short.packet).length]).toEqual([buffer, false, 60]);
    expect(controller.replaceOrCopyPacket(buffer, 1501)).toBeNull();
    const long = controller.replaceOrCopyPacket(buffer, 1000);
    expect([long.packet, long.replaced, take(buffer).length, take(long.buffer).length]).toEqual([
      buffer,
      true,
      1000,
      1500,
    ]);
  });
});
