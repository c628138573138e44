/** What drivers written from Apple's reference do, and must be able to do. */
import { expect, test } from 'vitest';
import * as t from '../../src/index.js';
import { attach, checkForLeaks, driver, frame, later, open, TestController } from './fixtures.js';

checkForLeaks();

const STATES = [0, t.kIOPMDeviceUsable, t.kIOPMDeviceUsable].map((capabilityFlags) => ({ capabilityFlags }));

function managePower(controller) {
  controller.PMinit();
  controller.registerPowerDriver(controller, STATES);
  controller.makeUsable();
}

/** Overrides that call `action` at the end of the first `enable`. */
function inFirstEnable(action) {
  return {
    enable() {
      if (this.calls.push('enable') === 1) action(this);
      return t.kIOReturnSuccess;
    },
  };
}

test.each([
  ['refuses requests', (controller) => controller.disableSyncRequest()],
  ['has disabled its event sources', (controller) => controller.getWorkLoop().disableAllEventSources()],
])('a driver that %s is still disabled', async (_name, refuse) => {
  const { card, controller } = open();
  refuse(controller);
  await card.close();
  expect(controller.calls).toEqual(['enable', 'disable']);
});

test('a driver that powers up in enable is enabled once', () => {
  const { card, controller } = open(inFirstEnable(managePower));
  expect([controller.calls, card.active]).toEqual([['enable'], true]);
});

test('a driver that falls asleep in enable is disabled, and wakes', () => {
  const { card, controller } = open(
    inFirstEnable((self) => {
      managePower(self);
      self.changePowerStateTo(0);
    }),
  );
  expect([controller.calls, card.active]).toEqual([['enable', 'disable'], false]);
  controller.makeUsable();
  expect([controller.calls, card.active]).toEqual([['enable', 'disable', 'enable'], true]);
});

test.each([
  ['setPromiscuousMode', (link) => link.setPromiscuous(true)],
  ['setMulticastList', (link) => link.addMulticast(Buffer.from('01005e000001', 'hex'))],
])('a driver may fail in %s', (hook, ask) => {
  const error = new Error('lost');
  const { card, netif } = open({
    [hook]() {
      this.fail(error);
      return t.kIOReturnNoDevice;
    },
  });
  card.on('error', () => {});
  const client = attach(netif);
  ask(client.link);
  expect([card.closed, client.events]).toEqual([true, [error]]);
});

test('a wish that a client makes during a filter hook is kept', () => {
  const to = Buffer.from('020000000099', 'hex');
  const { netif } = open({
    setMulticastList() {
      this.setLinkStatus(t.kIONetworkLinkValid);
      return t.kIOReturnSuccess;
    },
  });
  const client = attach(netif, { changed: () => client.link.setPromiscuous(true) });
  client.link.addMulticast(Buffer.from('01005e000001', 'hex'));
  netif.inputPacket(frame(7, { to }));
  const active = netif.getProperty(t.kIOActivePacketFilters).getObject(t.kIONetworkFilterGroup);
  expect([client.ids(), active.unsigned32BitValue() & t.kIOPacketFilterPromiscuous]).toEqual([[7], 0x100]);
});

test('an interface that the driver has initialised is not initialised again', () => {
  let inits = 0;
  class Counting extends t.IOEthernetInterface {
    init(...parameters) {
      inits++;
      return super.init(...parameters);
    }
  }
  const { controller, netif } = open({
    allocateNetworkInterface() {
      const made = new Counting();
      made.init();
      return made;
    },
  });
  expect([inits, netif.getController() === controller]).toEqual([1, true]);
});

test('a subclass may have fields with everyday names', async () => {
  const names = ['clients', 'providers', 'refusal', 'stats', 'traffic', 'congested', 'members'];
  const fields = Object.fromEntries(names.map((name) => [name, 'mine']));
  const controller = driver({
    ...fields,
    allocateNetworkInterface: () => Object.assign(new t.IOEthernetInterface(), fields),
    allocateOutputQueue: () => Object.assign(t.IOBasicOutputQueue.withTarget(controller, 4), fields),
  });
  const card = t.startController(controller);
  const array = Object.assign(t.OSArray.withObjects([controller]), fields);
  later(() => array.release());
  const { link } = attach(card.interface);
  link.output(frame());
  const queue = controller.getOutputQueue();
  expect([queue.getOutputCount(), card.counters().outputPackets]).toEqual([1, 1]);
  expect(array.getNextIndexOfObject(controller, 0)).toBe(0);
  await card.close();
  for (const object of [controller, card.interface, queue])
    expect(names.map((name) => object[name])).toEqual(Object.values(fields));
});

test("an interface's ancestry is Apple's", () => {
  expect(t.IONetworkInterface.metaClass.getSuperClass()).toBe(t.IOService.metaClass);
  expect(TestController.metaClass.getSuperClass()).toBe(t.IOEthernetController.metaClass);
});
