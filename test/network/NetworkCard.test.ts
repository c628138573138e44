import { expect, test } from 'vitest';
import * as t from '../../src/index.js';
import {
  attach,
  catchUncaught,
  checkForLeaks,
  driver,
  frame,
  LINK_UP,
  later,
  open,
  owned,
  withQueue,
} from './fixtures.js';

checkForLeaks();

function record(card) {
  const events = [];
  for (const name of ['link', 'mtu', 'error', 'close']) card.on(name, (...args) => events.push([name, ...args]));
  return events;
}

const coded = (code) => expect.objectContaining({ code });

test('a driver needs only enable, disable and outputPacket', async () => {
  class Loopback extends t.IOEthernetController {
    enable(netif) {
      this.netif = netif;
      return t.kIOReturnSuccess;
    }
    disable() {
      return t.kIOReturnSuccess;
    }
    outputPacket(m) {
      this.netif.inputPacket(m);
      return t.kIOOQReturnSuccess;
    }
  }
  const card = t.startController(new Loopback());
  const client = attach(card.interface);
  client.link.output(frame(1, { to: client.link.address }));
  expect(card).toMatchObject({ name: 'en0', mtu: 1500, active: true, mac: expect.stringMatching(/^.[26ae](:..){5}$/) });
  await card[Symbol.asyncDispose]();
  expect(card.counters()).toEqual({ inputPackets: 1, inputBytes: 60, outputPackets: 1, outputBytes: 60, drops: {} });
});

test('a driver may attach its own interface in start, and choose its name and MTU', () => {
  class Named extends t.NetworkCard {}
  const clock = new t.ManualClock();
  const controller = driver({
    start(provider) {
      return t.IOEthernetController.prototype.start.call(this, provider) && !!owned(this.attachNetworkInterface());
    },
    configureNetworkInterface(netif) {
      t.IOEthernetController.prototype.configureNetworkInterface.call(this, netif);
      return netif.setInterfaceName('wire') && netif.setMaxTransferUnit(65_521);
    },
  });
  const card = new Named(controller, { clock });
  later(() => card.close());
  expect([card.name, card.mtu, controller.calls]).toEqual(['wire', 65_521, ['enable']]);
  expect(controller.getWorkLoop().getClock()).toBe(clock);
  expect(() => t.startController(controller)).toThrow(coded('ERR_INVALID_ARG_VALUE'));
});

test('link and MTU changes are events, and close takes effect at once', async () => {
  const { card, controller, netif } = open({
    setMaxTransferUnit: (mtu) => (mtu > 9000 ? t.kIOReturnNotPrivileged : 0),
  });
  const events = record(card);
  const client = attach(netif);
  card.setMtu(9000);
  expect(() => card.setMtu(9001)).toThrow(coded('EPERM'));
  expect(() => card.setMtu(67)).toThrow(coded('ERR_OUT_OF_RANGE'));
  expect(() => open().card.setMtu(1400)).toThrow(coded('EOPNOTSUPP'));
  netif.setMaxTransferUnit(1280);
  for (const status of [LINK_UP, t.kIONetworkLinkValid, LINK_UP]) controller.setLinkStatus(status);
  const closing = card.close();
  expect(client.events).toEqual([...Array(4).fill('changed'), 'detached']);
  expect([card.closed, card.active, controller.getRetainCount(), client.link.mtu]).toEqual([true, false, 0, 1280]);
  expect(card.close()).toBe(closing);
  expect(() => card.setMtu(1500)).toThrow(coded('ENODEV'));
  expect(() => attach(netif)).toThrow(coded('ENODEV'));
  await closing;
  expect(events).toEqual([['mtu', 9000], ['mtu', 1280], ['link', false], ['link', true], ['close']]);
});

test("fail gives one error, outside the driver's stack, even from inside outputPacket", async () => {
  const error = new Error('unplugged');
  const { card, controller, netif } = open({
    ...withQueue(4),
    outputPacket() {
      this.fail(error);
      this.fail(new Error('again'));
      return t.kIOOQReturnStall;
    },
  });
  const events = record(card);
  const [client, closer] = [attach(netif), attach(netif, { detached: () => card.close() })];
  closer.link.output(frame());
  expect([client.events, events, controller.calls]).toEqual([[error], [], ['enable', 'disable']]);
  await card.close();
  expect(events).toEqual([['error', error], ['close']]);
});

test('an error that nobody listens for is uncaught, and the card closes all the same', async () => {
  const errors = catchUncaught();
  const { card, controller } = open();
  controller.fail(new Error('unplugged'));
  await card.close();
  await expect.poll(() => errors).toMatchObject([{ message: 'unplugged' }]);
});

test('terminating the interface or its stack object closes the card', () => {
  const [first, second] = [open(), open()];
  first.netif.terminate();
  second.netif.getClient().terminate();
  for (const { card, controller } of [first, second])
    expect([card.closed, controller.isInactive()]).toEqual([true, true]);
});

test('a card that is closed while its driver wakes up is still disabled', () => {
  const { card, controller, netif } = open();
  netif.powerStateWillChangeTo(0, 0, controller);
  controller.enable = () => card.close() && controller.calls.push('enable') && 0;
  netif.powerStateDidChangeTo(t.kIOPMDeviceUsable, 1, controller);
  expect([controller.calls, card.active]).toEqual([['enable', 'disable', 'enable', 'disable'], false]);
});

function boom() {
  throw new Error('boom');
}

test.each([
  ['init refuses', { init: () => false }, /could not be attached/],
  ['start refuses', { start: () => false }, /could not start/],
  ['start throws', { allocateOutputQueue: boom }, /boom/],
  ['configuring throws', { configureNetworkInterface: boom }, /boom/],
  ['enable refuses', { enable: () => t.kIOReturnNoDevice }, /Cannot enable en0: kIOReturnNoDevice/],
  ['enable throws', { enable: boom }, /boom/],
  [
    'enable calls fail',
    {
      enable() {
        this.fail(new Error('gone'));
        return 0;
      },
    },
    /gone/,
  ],
  [
    'start refuses late',
    {
      start(provider) {
        t.IOEthernetController.prototype.start.call(this, provider);
        this.attachNetworkInterface().release();
        return false;
      },
    },
    /could not start/,
  ],
])('when %s, nothing is left', (_what, overrides, message) => {
  expect(() => open(overrides)).toThrow(message);
  expect([t.IOService.getServiceRoot().getClient(), t.IONetworkStack.getInterfaces()]).toEqual([null, []]);
});
