import { expect, test, vi } from 'vitest';
import { OSArray, OSOrderedSet, type OSString } from '../../src/libkern/public.js';
import { array, checkForLeaks, expectSame, own, string, strings, texts, xml } from './support.js';

checkForLeaks();

const longestFirst = (first: OSString, second: OSString | null) => first.getLength() - (second?.getLength() ?? 0);

function setOf(objects: OSString[], order: typeof longestFirst | null = null) {
  const set = own(OSOrderedSet.withCapacity(0, order));
  for (const object of objects) expect(set.setObject(object)).toBe(true);
  return set;
}

test('capacity follows the rules of an array', () => {
  const set = own(new OSOrderedSet());
  expect([set.initWithCapacity(-1), set.initWithCapacity(5)]).toEqual([false, true]);
  expect([set.getCapacityIncrement(), set.ensureCapacity(12), set.getCapacity()]).toEqual([5, 15, 15]);
  expect([set.setCapacityIncrement(0), set.getCount()]).toEqual([16, 0]);
});

test('a positive result keeps the first argument in front, and ties go last', () => {
  expect(texts(setOf(strings('a', 'bbb', 'cc', 'dd', 'e'), longestFirst))).toBe('bbbccddae');
});

test('without an order function objects are appended', () => {
  const set = setOf(strings('a', 'bb'));
  expect([texts(set), set.orderObject(string('c')), set.getOrderingRef()]).toEqual(['abb', 0, null]);
});

test('the order function gets the member, the newcomer and the context', () => {
  const [a, b] = strings('a', 'b');
  const order = vi.fn(() => 7);
  const set = own(OSOrderedSet.withCapacity(2, order, 'context'));
  set.setObject(a);
  set.setObject(b);
  expect([set.orderObject(b), set.getOrderingRef()]).toEqual([7, 'context']);
  expectSame(order.mock.calls.flat(), [a, b, 'context', b, null, 'context']);
});

test('membership is identity, and a member is neither added again nor moved', () => {
  const [a, twin, b] = strings('a', 'a', 'b');
  const set = setOf([a, twin]);
  expect([
    set.setObject(a),
    set.setObject(2, a),
    set.setFirstObject(twin),
    set.setLastObject(a),
    set.setObject(null),
  ]).not.toContain(true);
  expect([set.member(a), set.containsObject(twin), set.member(b), set.containsObject(null)]).toEqual([
    true,
    true,
    false,
    false,
  ]);
  expectSame(set, [a, twin]);
  expect(a.getRetainCount()).toBe(2);
});

test('insertion by position ignores the order function', () => {
  const set = setOf(strings('bb'), longestFirst);
  expect([
    set.setFirstObject(string('a')),
    set.setLastObject(string('ccc')),
    set.setObject(1, string('d')),
  ]).not.toContain(false);
  expect(set.setObject(5, string('e'))).toBe(false);
  expect(texts(set)).toBe('adbbccc');
});

test('the getters give null where there is nothing', () => {
  const [a, b] = strings('a', 'b');
  const [set, empty] = [setOf([a, b]), setOf([])];
  expectSame([set.getFirstObject(), set.getLastObject(), set.getObject(1), set.getObject(2)], [a, b, b, null]);
  expect([empty.getFirstObject(), empty.getLastObject()]).toEqual([null, null]);
});

test('removeObject keeps the order, and flushCollection and free release the rest', () => {
  const [a, b, c] = strings('a', 'b', 'c');
  const set = OSOrderedSet.withCapacity(0);
  for (const object of [a, b, c]) set.setObject(object);
  for (const object of [b, string('a'), null]) set.removeObject(object);
  expect([texts(set), b.getRetainCount()]).toEqual(['ac', 1]);
  set.flushCollection();
  expect([set.getCount(), a.getRetainCount()]).toEqual([0, 1]);
  set.setObject(c);
  set.free();
  expect(c.getRetainCount()).toBe(1);
});

test('isEqualTo compares values by position', () => {
  const set = setOf(strings('a', 'b'));
  expect(set.isEqualTo(setOf(strings('a', 'b')))).toBe(true);
  for (const other of [setOf(strings('b', 'a')), array(...set), null]) expect(set.isEqualTo(other)).toBe(false);
});

test('copyCollection keeps the positions, the order function and its context', () => {
  const set = own(OSOrderedSet.withCapacity(0, longestFirst, 5));
  set.setLastObject(string('a'));
  set.setLastObject(string('bb'));
  const copy = own(set.copyCollection());
  expectSame(copy, [...set]);
  copy.setObject(string('ccc'));
  expect([texts(copy), texts(set), copy.getOrderingRef()]).toEqual(['cccabb', 'abb', 5]);
});

test('copyCollection duplicates nested collections', () => {
  const set = own(OSOrderedSet.withCapacity(0));
  set.setObject(array(string('a')));
  const copy = own(set.copyCollection());
  expect(copy.getFirstObject()).toBeInstanceOf(OSArray);
  expect(copy.getFirstObject()).not.toBe(set.getFirstObject());
  expect(copy.isEqualTo(set)).toBe(true);
});

test('an ordered set is not serializable', () => {
  expect(xml(setOf([]))).toBe('<string ID="0">OSOrderedSet is not serializable</string>');
});
