import { expect, test } from 'vitest';
import { OSArray, OSCollectionIterator, OSDictionary, OSSymbol } from '../../src/libkern/public.js';
import { array, checkForLeaks, expectSame, own, string, strings, texts, withCode } from './support.js';

checkForLeaks();

function iterate() {
  const list = array(...strings('a', 'b'));
  return { list, iterator: own(OSCollectionIterator.withCollection(list)) };
}

test('getNextObject walks to the end, where the iterator stays valid, and reset rewinds', () => {
  const { list, iterator } = iterate();
  expectSame(
    [0, 1, 2, 3].map(() => iterator.getNextObject()),
    [...list, null, null],
  );
  expect(iterator.isValid()).toBe(true);
  iterator.reset();
  expect(texts(iterator)).toBe('ab');
});

test('initWithCollection retains the collection until free, and refuses null', () => {
  const list = OSArray.withCapacity(0);
  list.setObject(string('a'));
  const iterator = new OSCollectionIterator();
  expect([iterator.initWithCollection(null), iterator.isValid()]).toEqual([false, false]);
  expect(iterator.initWithCollection(list)).toBe(true);
  list.release();
  expect(texts(iterator)).toBe('a');
  iterator.free();
  expect(list.getRetainCount()).toBe(0);
  expect(OSCollectionIterator.withCollection(null)).toBeNull();
});

test.each<[string, (list: OSArray) => unknown]>([
  ['an insertion', (list) => list.setObject(string('c'))],
  ['replacing an object with itself', (list) => list.replaceObject(0, list.getObject(0))],
  ['a removal', (list) => list.removeObject(1)],
  ['a merge', (list) => list.merge(list)],
  ['a flush', (list) => list.flushCollection()],
])('%s invalidates it until reset', (_, change) => {
  const { list, iterator } = iterate();
  iterator.getNextObject();
  change(list);
  expect([iterator.isValid(), iterator.getNextObject()]).toEqual([false, null]);
  expect(() => [...iterator]).toThrow(withCode('ERR_COLLECTION_CHANGED'));
  iterator.reset();
  expectSame(iterator, [...list]);
});

test('flushing an empty collection is a change too', () => {
  const list = array();
  const iterator = own(OSCollectionIterator.withCollection(list));
  expect(iterator.isValid()).toBe(true);
  list.flushCollection();
  expect(iterator.isValid()).toBe(false);
});

test('failed operations, an empty merge and capacity changes leave it valid', () => {
  const { list, iterator } = iterate();
  iterator.getNextObject();
  list.setObject(9, string('c'));
  list.replaceObject(0, null);
  list.removeObject(9);
  list.merge(array());
  list.ensureCapacity(100);
  list.setCapacityIncrement(3);
  expect(texts(iterator)).toBe('b');
});

test('changes before the first use are harmless, also after reset', () => {
  const { list, iterator } = iterate();
  list.setObject(string('c'));
  expect(texts(iterator)).toBe('abc');
  iterator.reset();
  list.removeObject(0);
  expect(texts(iterator)).toBe('bc');
});

test('a dictionary gives its keys, and overwriting one is a change', () => {
  const dictionary = own(OSDictionary.withObjects(strings('1', '2'), ['x', 'y']));
  const iterator = own(OSCollectionIterator.withCollection(dictionary));
  expect(iterator.getNextObject()).toBe(own(OSSymbol.withCString('x')));
  dictionary.setObject('y', string('3'));
  expect(iterator.isValid()).toBe(false);
});
