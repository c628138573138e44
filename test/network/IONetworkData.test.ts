import { expect, test, vi } from 'vitest';
import * as t from '../../src/index.js';
import { checkForLeaks, owned, serialized } from './fixtures.js';

checkForLeaks();

const { IONetworkData } = t;
const ALL = t.kIONetworkDataAccessTypeMask;
const bytes = (...values) => Uint8Array.from(values);
const succeeding = () => vi.fn(() => t.kIOReturnSuccess);
const failing = () => vi.fn(() => t.kIOReturnBusy);
const external = (...access) => owned(IONetworkData.withExternalBuffer('data', bytes(1, 2, 3, 4), ...access));

test('the three factories', () => {
  const buffer = bytes(1, 2);
  const made = [
    IONetworkData.withInternalBuffer('a', 3),
    IONetworkData.withExternalBuffer('b', buffer),
    IONetworkData.withNoBuffer('c', 8, ALL, null, succeeding()),
  ].map(owned);
  const describe = (d) => [
    d.getKey().getCStringNoCopy(),
    d.getBufferType(),
    d.getSize(),
    d.getBuffer(),
    d.getAccessTypes(),
  ];
  expect(made.map(describe)).toEqual([
    ['a', t.kIONetworkDataBufferTypeInternal, 3, bytes(0, 0, 0), 0x09],
    ['b', t.kIONetworkDataBufferTypeExternal, 2, buffer, 0x09],
    ['c', t.kIONetworkDataBufferTypeNone, 8, null, ALL],
  ]);
  expect(made[1].getBuffer()).toBe(buffer);
  expect(IONetworkData.withExternalBuffer('d', null)).toBeNull();
});

test('init checks its arguments, and free releases the key', () => {
  const data = new IONetworkData();
  expect(data.init('key', 3, 4)).toBe(false);
  expect(data.init('key', t.kIONetworkDataBufferTypeExternal, 4, bytes(1))).toBe(false);
  expect(data.init('key', t.kIONetworkDataBufferTypeExternal, 1, bytes(1, 2))).toBe(true);
  expect(data.getBuffer()).toEqual(bytes(1));
  const key = data.getKey();
  data.release();
  expect(key.getRetainCount()).toBe(0);
});

test('the notification target can be set, read back and turned off', () => {
  const [data, action, target] = [external(), succeeding(), {}];
  data.setNotificationTarget(target, action, 'param');
  expect(data.getNotificationTarget()).toBe(target);
  expect([data.getNotificationAction(), data.getNotificationParameter()]).toEqual([action, 'param']);
  const buffer = new Uint8Array(2);
  data.read(buffer, 1);
  data.setNotificationTarget(null, null);
  data.read(buffer);
  expect(action.mock.calls).toEqual([[target, 'param', data, t.kIONetworkDataAccessTypeRead, buffer, 1]]);
});

test('read checks its argument, then access, then asks the action, and then copies what there is', () => {
  const action = vi.fn((_target, _param, data) => (data.writeBytes(bytes(9), 3) ? 0 : 1));
  const data = external(0, null, action);
  const buffer = new Uint8Array(8);
  expect(data.read(null).result).toBe(t.kIOReturnBadArgument);
  expect(data.read(buffer).result).toBe(t.kIOReturnNotReadable);
  expect(action).not.toHaveBeenCalled();
  data.setAccessTypes(0x100 | t.kIONetworkDataAccessTypeRead);
  expect(data.getAccessTypes()).toBe(t.kIONetworkDataAccessTypeRead);
  expect(data.read(buffer, 2)).toEqual({ result: 0, length: 2 });
  expect(buffer.slice(0, 3)).toEqual(bytes(3, 9, 0));
  expect(data.read(buffer, 4).result).toBe(t.kIOReturnBadArgument);
  expect(data.read(bytes()).result).toBe(t.kIOReturnBadArgument);
  expect(action).toHaveBeenCalledTimes(3);
  expect(external(ALL, null, failing()).read(buffer)).toEqual({ result: t.kIOReturnBusy, length: 0 });
  expect(buffer[0]).toBe(3);
});

test('write is never shortened, and an error from the action does not undo it', () => {
  const action = failing();
  const data = external(ALL, null, action);
  expect(external().write(bytes(1))).toBe(t.kIOReturnNotWritable);
  for (const [source, offset] of [[null], [bytes()], [bytes(7, 7), 3], [bytes(7), -1]]) {
    expect(data.write(source, offset)).toBe(t.kIOReturnBadArgument);
  }
  expect(action).not.toHaveBeenCalled();
  expect(data.write(bytes(8, 9), 2)).toBe(t.kIOReturnBusy);
  expect(data.getBuffer()).toEqual(bytes(1, 2, 8, 9));
  expect(external(ALL).write(bytes(1))).toBe(t.kIOReturnSuccess);
});

test('reset zeroes the buffer before the action runs', () => {
  expect(external().reset()).toBe(t.kIOReturnNotWritable);
  expect(external(ALL).reset()).toBe(t.kIOReturnSuccess);
  const action = (_target, _param, data) => (data.getBuffer().some(Boolean) ? 0 : t.kIOReturnBusy);
  expect(external(ALL, null, action).reset()).toBe(t.kIOReturnBusy);
});

test("the owner's methods skip access checks and notification", () => {
  const action = succeeding();
  const data = external(0, null, action);
  const buffer = new Uint8Array(3);
  expect([data.writeBytes(bytes(5), 3), data.writeBytes(bytes(5, 5), 3)]).toEqual([true, false]);
  expect([data.readBytes(buffer, 2), data.readBytes(buffer, 4), buffer]).toEqual([2, 0, bytes(3, 5, 0)]);
  expect([data.clearBuffer(), data.getBuffer()]).toEqual([true, bytes(0, 0, 0, 0)]);
  expect(action).not.toHaveBeenCalled();
});

test('without a buffer, the action decides', () => {
  const outcomes = (action) => {
    const data = owned(IONetworkData.withNoBuffer('none', 4, ALL, null, action));
    expect([data.readBytes(bytes(0)), data.writeBytes(bytes(0)), data.clearBuffer()]).toEqual([0, false, false]);
    return [data.read(new Uint8Array(8), 1), data.write(bytes(0)), data.reset()];
  };
  const { kIOReturnBusy: busy, kIOReturnUnsupported: unsupported } = t;
  expect(outcomes(succeeding())).toEqual([{ result: 0, length: 3 }, 0, 0]);
  expect(outcomes(failing())).toEqual([{ result: busy, length: 0 }, busy, busy]);
  expect(outcomes(null)).toEqual([{ result: unsupported, length: 0 }, 0, unsupported]);
});

test('serialize leaves the bytes out unless they may be shown', () => {
  expect(serialized(external())).toBe(
    '<dict ID="0"><key>Access Types</key><integer size="32" ID="1">0x9</integer>' +
      '<key>Size</key><integer size="32" ID="2">0x4</integer><key>Data</key><data ID="3">AQIDBA==</data></dict>',
  );
  const action = succeeding();
  const hidden = [
    external(t.kIONetworkDataAccessTypeRead, null, action),
    owned(IONetworkData.withNoBuffer('none', 4, ALL, null, action)),
    external(ALL, null, failing()),
  ];
  for (const data of hidden) expect(serialized(data)).not.toContain('Data');
  expect(action).not.toHaveBeenCalled();
});
