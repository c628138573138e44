/** Requests, flags, power changes and closing, as a driver and a card's owner see them. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as t from '../../src/index.js';
import {
  attach,
  checkForLeaks,
  driver,
  frame,
  LINK_UP,
  open,
  owned,
  property,
  started,
  withQueue,
} from './fixtures.js';

checkForLeaks();

const RUNNING = t.IFF_UP | t.IFF_RUNNING;
const DISABLED = t.kIONetworkInterfaceDisabledState;
const STRANGER = Buffer.from('020000000099', 'hex');

const powered = {
  ready() {
    this.PMinit();
    this.registerPowerDriver(this, [{ capabilityFlags: 0 }, { capabilityFlags: t.kIOPMDeviceUsable }]);
    return this.makeUsable() === 0;
  },
};

/** Each way to take an interface down, and to bring it up. */
const WAYS = {
  'a request': ({ netif }, up) => netif.issueRequest(up ? t.kRequestEnable : t.kRequestDisable),
  "the controller's request handler": ({ controller, netif }, up) =>
    controller.requestHandler(netif, up ? t.kRequestEnable : t.kRequestDisable),
  "the queue's request handler": ({ controller, netif }, up) =>
    controller.getOutputQueue().requestHandler(netif, up ? t.kRequestEnable : t.kRequestDisable),
  'both flags': ({ netif }, up) => netif.setFlags(up ? RUNNING : 0, RUNNING),
  IFF_UP: ({ netif }, up) => netif.setFlags(up ? t.IFF_UP : 0, t.IFF_UP),
  IFF_RUNNING: ({ netif }, up) => netif.setFlags(up ? t.IFF_RUNNING : 0, t.IFF_RUNNING),
};

test.each(Object.entries(WAYS))('%s takes the interface down, and brings it up with its filters', async (_, set) => {
  const parts = open(withQueue(4));
  const { card, controller, netif } = parts;
  const client = attach(netif);
  const links = [];
  card.on('link', (active) => links.push(active));
  const pass = (id) => [
    netif.inputPacket(frame(id)),
    netif.inputPacket(frame(9, { to: STRANGER })),
    client.link.output(frame(id)),
  ];
  const shown = () => [card.active, netif.getFlags() & RUNNING, property(netif, t.kIOActivePacketFilters)];

  set(parts, true);
  set(parts, false);
  set(parts, false);
  pass(1);
  expect([shown(), controller.calls]).toEqual([
    [false, 0, 0],
    ['enable', 'disable'],
  ]);
  set(parts, true);
  pass(2);
  expect(shown()).toEqual([true, RUNNING, t.kIOPacketFilterUnicast | t.kIOPacketFilterBroadcast]);
  expect([client.ids(), controller.sent.map(({ id }) => id)]).toEqual([[2], [2]]);
  expect(card.counters().drops).toEqual({ disabled: 3, filtered: 1 });
  set(parts, false);
  await card.close();
  expect([controller.calls, links]).toEqual([
    ['enable', 'disable', 'enable', 'disable'],
    [false, true, false],
  ]);
});

test('sleep keeps IFF_UP, and waking does not bring up an interface that was set down', () => {
  const { card, controller, netif } = open(powered);
  controller.changePowerStateTo(0);
  expect([netif.getFlags() & RUNNING, netif.issueRequest(t.kRequestEnable), card.active]).toEqual([t.IFF_UP, 0, false]);
  netif.setFlags(0, t.IFF_UP);
  controller.makeUsable();
  expect([controller.calls, card.active, netif.getInterfaceState() & DISABLED]).toEqual([
    ['enable', 'disable'],
    false,
    0,
  ]);
  netif.setFlags(t.IFF_UP);
  expect(card.active).toBe(true);
});

test("a subclass's disabled bit stops the controller, as sleep does", () => {
  const { card, controller, netif } = open();
  netif.setInterfaceState(DISABLED);
  expect([controller.calls, card.active]).toEqual([['enable', 'disable'], false]);
  netif.setInterfaceState(0, DISABLED);
  expect([controller.calls.length, card.active]).toEqual([3, true]);
});

test('an enable that fails or throws leaves the interface down, and is not followed by a disable', async () => {
  const { card, controller, netif } = open();
  netif.issueRequest(t.kRequestDisable);
  controller.enable = () => t.kIOReturnNoResources;
  expect([netif.issueRequest(t.kRequestEnable), netif.getFlags() & RUNNING]).toEqual([t.kIOReturnNoResources, 0]);
  controller.enable = () => {
    throw new Error('No memory');
  };
  expect(() => netif.setFlags(t.IFF_UP)).toThrow('No memory');
  expect([netif.getFlags() & RUNNING, card.active]).toEqual([0, false]);
  await card.close();
  expect(controller.calls).toEqual(['enable', 'disable']);
});

test('a controller that fails to wake shows as disabled, and is tried again at the next waking', () => {
  const { card, controller, netif } = open(powered);
  const cycle = () => [controller.changePowerStateTo(0), controller.makeUsable()];
  controller.enable = () => t.kIOReturnNoPower;
  cycle();
  expect([card.active, netif.getInterfaceState() & DISABLED]).toEqual([false, DISABLED]);
  controller.enable = () => 0;
  cycle();
  expect([card.active, netif.getInterfaceState() & DISABLED]).toEqual([true, 0]);
});

test('before registration IFF_UP is only a flag, but a request enables the controller', () => {
  const controller = started();
  const netif = owned(controller.attachNetworkInterface(false));
  netif.setFlags(t.IFF_UP);
  expect([netif.getFlags() & RUNNING, controller.calls]).toEqual([t.IFF_UP, []]);
  netif.issueRequest(t.kRequestEnable);
  netif.registerService();
  netif.terminate();
  expect(controller.calls).toEqual(['enable', 'disable']);
});

test("a controller refuses to be enabled for another's interface", () => {
  const [one, other] = [open(), open()];
  expect(one.controller.requestHandler(other.netif, t.kRequestDisable)).toBe(t.kIOReturnNotAttached);
  expect([one.card.active, other.card.active]).toEqual([true, true]);
});

const STEPS = {
  up: ({ netif }) => netif.setFlags(t.IFF_UP),
  down: ({ netif }) => netif.setFlags(0, t.IFF_UP),
  enable: ({ netif }) => netif.issueRequest(t.kRequestEnable),
  disable: ({ controller, netif }) => controller.requestHandler(netif, t.kRequestDisable),
  sleep: ({ controller }) => controller.changePowerStateTo(0),
  wake: ({ controller }) => controller.makeUsable(),
  plug: ({ controller }) => controller.setLinkStatus(LINK_UP),
  unplug: ({ controller }) => controller.setLinkStatus(t.kIONetworkLinkValid),
  close: ({ card }) => card.close(),
};

test('whatever is done, also inside the driver and a client, the calls alternate and all views agree', () => {
  const steps = fc.array(fc.constantFrom(...Object.keys(STEPS)), { maxLength: 10 });
  const holds = (outside, inside) => {
    const controller = driver(powered);
    const card = t.startController(controller);
    const parts = { card, controller, netif: card.interface };
    const { netif } = parts;
    const run = (step) => step === undefined || card.closed || STEPS[step](parts);
    const pending = [...inside];
    for (const name of ['enable', 'disable']) {
      controller[name] = () => {
        controller.calls.push(name);
        run(pending.shift());
        controller.calls.push('return');
        return 0;
      };
    }
    controller.calls.push('return');
    const { link } = attach(netif, { changed: () => run(pending.shift()) });
    for (const step of outside) {
      run(step);
      if (card.closed) break;
      const enabled = controller.calls.at(-2) === 'enable';
      const awake = controller.getPowerState() === 1;
      const active = enabled && controller.getLinkStatus() !== t.kIONetworkLinkValid;
      expect(enabled).toBe(awake && (netif.getFlags() & t.IFF_UP) !== 0);
      expect([(netif.getFlags() & t.IFF_RUNNING) !== 0, card.active, link.active]).toEqual([enabled, active, active]);
      expect([property(netif, t.kIOInterfaceFlags), netif.getInterfaceState() & DISABLED]).toEqual([
        netif.getFlags(),
        awake ? 0 : DISABLED,
      ]);
    }
    card.close();
    expect(controller.calls.join(' ')).toMatch(/^(enable return disable return ?)+$/);
  };
  fc.assert(fc.property(steps, steps, holds), { seed: 9, numRuns: 400 });
});
