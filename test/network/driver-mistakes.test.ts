/** The errors and warnings that tell a driver's author what is wrong. */
import { expect, onTestFinished, test, vi } from 'vitest';
import * as t from '../../src/index.js';
import { attach, checkForLeaks, driver, frame, open, TestController, withQueue } from './fixtures.js';

checkForLeaks();

function watchWarnings() {
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.map(([message]) => message);
}

/** A warning is given once a process, so each test's driver has a class name of its own. */
function openAs(name, overrides) {
  const Named = { [name]: class extends TestController {} }[name];
  const card = t.startController(Object.assign(new Named(), overrides));
  onTestFinished(() => card.close());
  return card;
}

test.each([
  [{ enable: async () => t.kIOReturnSuccess }, /TestController.enable returned a Promise.*must not be async/],
  [{ enable: () => true }, /TestController.enable returned true, and must return an IOReturn/],
  [{ start() {} }, /TestController.start returned undefined, and must return true or false/],
  [{ configureNetworkInterface() {} }, /configureNetworkInterface returned undefined, and must return true or false/],
  [{ allocateOutputQueue: () => [] }, /allocateOutputQueue returned a value of type object.*IOBasicOutputQueue/],
])('a result that cannot work is an error that names the method (%#)', (overrides, message) => {
  expect(() => t.startController(driver(overrides))).toThrow(message);
});

test('a queue that can hold nothing, or was never started, is named when it first drops a frame', async () => {
  const warnings = watchWarnings();
  const cards = [
    openAs('NoRoom', withQueue(0)),
    openAs('NotStarted', { ...withQueue(1), enable: () => t.kIOReturnSuccess }),
  ];
  for (const card of cards) {
    const { link } = attach(card.interface);
    for (let count = 0; count < 3; count++) link.output(frame());
    await card.close();
  }
  expect(warnings()).toEqual([
    expect.stringMatching(/NoRoom drops every frame, since its capacity is 0.*withTarget\(this, 256\)/),
    expect.stringMatching(/NotStarted drops every frame, since it was never started/),
  ]);
});

test('a wrong result that does no harm gets one warning, and the driver runs', async () => {
  const warnings = watchWarnings();
  const card = openAs('Silent', { outputPacket: (packet) => void t.mbuf_freem(packet), disable: async () => {} });
  const { link } = attach(card.interface);
  for (let count = 0; count < 2; count++) link.output(frame());
  await card.close();
  expect(warnings()).toEqual([
    'Silent.outputPacket returned undefined, and must return a code such as kIOOQReturnSuccess',
    expect.stringMatching(/^Silent.disable returned a Promise/),
  ]);
});

test('a mode whose method returns nothing is turned off again', async () => {
  const calls = [];
  const card = openAs('NoResult', { setPromiscuousMode: (on) => void calls.push(on) });
  const { link } = attach(card.interface);
  link.setPromiscuous(true);
  link.setPromiscuous(false);
  expect(calls).toEqual([true, false]);
  await card.close();
});

test('a correct driver gets no warning', () => {
  const warnings = watchWarnings();
  const { netif, controller } = open(withQueue(4));
  attach(netif).link.output(frame());
  expect([controller.sent.length, warnings()]).toEqual([1, []]);
});
