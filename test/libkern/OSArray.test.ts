import { expect, test } from 'vitest';
import { OSArray, OSOrderedSet, OSString } from '../../src/libkern/public.js';
import { array, checkForLeaks, expectSame, number, own, string, strings, texts, withCode, xml } from './support.js';

checkForLeaks();

test('withCapacity and initWithCapacity set the capacity and the increment', () => {
  const five = own(OSArray.withCapacity(5));
  expect([five.getCount(), five.getCapacity(), five.getCapacityIncrement()]).toEqual([0, 5, 5]);
  const empty = own(new OSArray());
  expect(empty.initWithCapacity(0)).toBe(true);
  expect([empty.getCapacity(), empty.getCapacityIncrement()]).toEqual([0, 16]);
});

test.each([-1, 1.5, Number.NaN, 2 ** 32])('a capacity of %s is refused', (capacity) => {
  expect(own(new OSArray()).initWithCapacity(capacity)).toBe(false);
  expect(() => OSArray.withCapacity(capacity)).toThrow(withCode('ERR_OUT_OF_RANGE'));
});

test('ensureCapacity rounds up, never shrinks, and keeps the old capacity on failure', () => {
  const list = own(OSArray.withCapacity(5));
  expect([12, 3, 2 ** 32, Number.NaN].map((wanted) => list.ensureCapacity(wanted))).toEqual([15, 15, 15, 15]);
  expect(list.setCapacityIncrement(7)).toBe(7);
  expect(list.ensureCapacity(16)).toBe(21);
  expect(list.setCapacityIncrement(0)).toBe(16);
});

test('a full array grows by its increment', () => {
  const list = array(...strings('a', 'b'));
  list.setObject(string('c'));
  expect(list.getCapacity()).toBe(4);
});

test('withObjects and initWithObjects retain the objects, and refuse bad arguments', () => {
  const [a, b] = strings('a', 'b');
  expect(own(OSArray.withObjects([a, b])).getCapacity()).toBe(2);
  const list = own(new OSArray());
  expect(list.initWithObjects([a, b], 9)).toBe(true);
  expect([texts(list), list.getCapacity()]).toEqual(['ab', 9]);
  expect(OSArray.withObjects(null)).toBeNull();
  expect(OSArray.withObjects([a, null])).toBeNull();
  expect(OSArray.withObjects([a, b], 1)).toBeNull();
  expect(a.getRetainCount()).toBe(3);
});

test('withArray and initWithArray are shallow', () => {
  const inner = array();
  const source = array(inner, string('a'));
  const copy = own(OSArray.withArray(source));
  expectSame(copy, [...source]);
  expect(inner.getRetainCount()).toBe(3);
  copy.removeObject(0);
  expect(source.getCount()).toBe(2);
  const other = own(new OSArray());
  expect([other.initWithArray(source, 1), other.initWithArray(source, 4)]).toEqual([false, true]);
  expect([other.getCount(), other.getCapacity()]).toEqual([2, 4]);
  expect(OSArray.withArray(null)).toBeNull();
});

test('setObject appends or inserts, but not beyond the count and not null', () => {
  const [a, b, c, d] = strings('a', 'b', 'c', 'd');
  const list = array();
  expect([list.setObject(b), list.setObject(0, a), list.setObject(2, c)]).toEqual([true, true, true]);
  for (const index of [4, -1, 0.5]) expect(list.setObject(index, d)).toBe(false);
  expect([list.setObject(null), list.setObject(0, null)]).toEqual([false, false]);
  expect([texts(list), a.getRetainCount(), d.getRetainCount()]).toEqual(['abc', 2, 1]);
});

test('getObject and getLastObject lend, and give null out of range', () => {
  const [a, b] = strings('a', 'b');
  const list = array(a, b);
  expectSame(
    [0, 1, 2, -1].map((index) => list.getObject(index)),
    [a, b, null, null],
  );
  expect(list.getLastObject()).toBe(b);
  expect(array().getLastObject()).toBeNull();
  expect(b.getRetainCount()).toBe(2);
});

test('getNextIndexOfObject compares by identity', () => {
  const [a, twin] = strings('a', 'a');
  const list = array(a, twin, a);
  expect([0, 1, 2, 3, -1].map((from) => list.getNextIndexOfObject(a, from))).toEqual([0, 2, 2, -1, -1]);
  expect(list.getNextIndexOfObject(string('a'), 0)).toBe(-1);
});

test('replaceObject and removeObject release the old object, and ignore bad arguments', () => {
  const [a, b, c] = strings('a', 'b', 'c');
  const list = array(a, b);
  list.replaceObject(2, c);
  list.replaceObject(0, null);
  list.removeObject(2);
  list.removeObject(-1);
  expect(texts(list)).toBe('ab');
  list.replaceObject(1, c);
  list.removeObject(0);
  expect([texts(list), ...[a, b, c].map((item) => item.getRetainCount())]).toEqual(['c', 1, 1, 2]);
});

test('an object that only the array holds survives replacing itself, and a move to another array', () => {
  const only = OSString.withCString('a');
  const [from, to] = [array(only), array()];
  only.release();
  from.replaceObject(0, only);
  to.setObject(from.getObject(0));
  from.removeObject(0);
  expect([texts(to), only.getRetainCount()]).toEqual(['a', 1]);
});

test('merge appends, even the array itself', () => {
  const list = array(string('a'));
  expect([list.merge(array(string('b'))), list.merge(list), list.merge(null)]).toEqual([true, true, false]);
  expect(texts(list)).toBe('abab');
});

test('flushCollection and free release everything', () => {
  const a = string('a');
  const list = OSArray.withCapacity(3);
  list.setObject(a);
  list.flushCollection();
  expect([list.getCount(), list.getCapacity(), a.getRetainCount()]).toEqual([0, 3, 1]);
  list.setObject(a);
  list.free();
  expect(a.getRetainCount()).toBe(1);
});

test('isEqualTo compares values in order', () => {
  const list = array(string('a'), array(number(1)));
  expect(list.isEqualTo(array(string('a'), array(number(1))))).toBe(true);
  for (const other of [array(array(number(1)), string('a')), array(string('a')), string('a'), null]) {
    expect(list.isEqualTo(other)).toBe(false);
  }
  expect(array().isEqualTo(own(OSOrderedSet.withCapacity(0)))).toBe(false);
});

test('serialize writes the elements in order', () => {
  expect(xml(array(string('a'), array()))).toBe(
    '<array ID="0"><string ID="1">a</string><array ID="2"></array></array>',
  );
});
