import { inspect } from 'node:util';
import { describe, expect, test } from 'vitest';
import {
  kOSBooleanTrue,
  OSArray,
  OSData,
  OSDictionary,
  type OSObject,
  OSSet,
  OSSymbol,
} from '../../src/libkern/public.js';
import { array, checkForLeaks, expectSame, number, own, string, strings, texts, withCode, xml } from './support.js';

checkForLeaks();

const dictionary = (entries: Record<string, OSObject>) =>
  own(OSDictionary.withObjects(Object.values(entries), Object.keys(entries)));

describe('OSDictionary', () => {
  test('the three forms of a key are one key, which keeps its position', () => {
    const [one, two] = strings('1', '2');
    const table = dictionary({ x: one, y: one });
    expect(table.setObject(string('x'), two)).toBe(true);
    expect(table.getObject(own(OSSymbol.withCString('x')))).toBe(two);
    expect(table.getObject('x\0tail')).toBe(two);
    expect([texts(table), one.getRetainCount()]).toEqual(['xy', 2]);
  });

  test('refuses null, and keys that do not pair with the objects', () => {
    const table = dictionary({});
    expect([table.setObject(null, number(1)), table.setObject('x', null), table.merge(null)]).not.toContain(true);
    expect([table.getObject(null), table.getObject('constructor'), OSDictionary.withDictionary(null)]).toEqual([
      null,
      null,
      null,
    ]);
    expect(OSDictionary.withObjects([number(1)], [])).toBeNull();
    expect(OSDictionary.withObjects([number(1), number(2)], ['x', 'y'], 1)).toBeNull();
  });

  test('withDictionary is shallow, and merge overwrites', () => {
    const inner = array();
    const source = dictionary({ x: inner, y: string('1') });
    const copy = own(OSDictionary.withDictionary(source));
    expect(copy.merge(dictionary({ z: string('3'), y: string('2') }))).toBe(true);
    expect(copy.getObject('x')).toBe(inner);
    copy.removeObject('x');
    expect([...copy.entries()].join(' ')).toBe('y,2 z,3');
    expect(source.getCount()).toBe(2);
  });

  test('equality ignores order, and can be limited to some keys', () => {
    const table = dictionary({ x: number(1), y: number(2) });
    const other = dictionary({ x: number(1), y: number(3) });
    expect(table.isEqualTo(dictionary({ y: number(2), x: number(1) }))).toBe(true);
    expect([table.isEqualTo(other), table.isEqualTo(other, array(string('x'))), table.isEqualTo(array())]).toEqual([
      false,
      true,
      false,
    ]);
  });
});

describe('OSSet', () => {
  test('holds each object once', () => {
    const [a, twin, b] = strings('a', 'a', 'b');
    const set = own(OSSet.withArray(array(a, twin, a)));
    expect([set.getCount(), set.setObject(a), set.merge(array(a, b)), set.getCount()]).toEqual([2, false, true, 3]);
    set.removeObject(a);
    expect([set.member(a), set.containsObject(twin), set.getAnyObject() === twin]).toEqual([false, true, true]);
    expect([OSSet.withArray(null), OSSet.withObjects([null])]).toEqual([null, null]);
  });

  test('equality is the same members in any order', () => {
    const [a, b] = strings('a', 'b');
    const set = own(OSSet.withObjects([a, b]));
    const others = [
      OSSet.withSet(set),
      set.copyCollection(),
      OSSet.withObjects([b, a]),
      OSSet.withObjects([a, string('b')]),
    ];
    expect(others.map((other) => set.isEqualTo(own(other)))).toEqual([true, true, true, false]);
    expect(xml(own(OSSet.withObjects([a])))).toBe('<set ID="0"><string ID="1">a</string></set>');
  });
});

describe('copyCollection', () => {
  test('copies each nested collection once, and shares the rest', () => {
    const leaf = string('a');
    const shared = array(leaf);
    const original = dictionary({ x: shared, y: shared });
    const copy = own(original.copyCollection());
    const inner = copy.getObject('x') as OSArray;
    expect([inner === shared, inner === copy.getObject('y'), copy.isEqualTo(original)]).toEqual([false, true, true]);
    expectSame(inner, [leaf]);
    expect([copy.getRetainCount(), inner.getRetainCount()]).toEqual([1, 2]);
  });

  test('reproduces a cycle, which compares equal', () => {
    const ring = array();
    ring.setObject(dictionary({ back: ring }));
    const copy = own(ring.copyCollection());
    expect((copy.getObject(0) as OSDictionary).getObject('back')).toBe(copy);
    expect(copy.isEqualTo(ring)).toBe(true);
    ring.flushCollection();
    copy.flushCollection();
  });
});

test('for…of throws if the collection changes under it', () => {
  const list = array(...strings('a', 'b'));
  expect(() => {
    for (const _ of list) list.removeObject(0);
  }).toThrow(withCode('ERR_COLLECTION_CHANGED'));
});

describe('console.log', () => {
  test('shows values and contents', () => {
    const values = array(string('é'), number(5), kOSBooleanTrue, own(OSData.withBytes(Uint8Array.of(1, 171))));
    expect(inspect(dictionary({ values }), { breakLength: 200 })).toBe(
      "OSDictionary(1) { values: OSArray(4) [ OSString('é'), OSNumber(5, 32 bits), OSBoolean(true), OSData(<01ab>) ] }",
    );
  });

  test('stops at cycles and at the depth limit, and marks what has been freed', () => {
    const ring = OSArray.withCapacity(1);
    ring.setObject(ring);
    expect(inspect(ring, { depth: null })).toBe('OSArray(1) [ [Circular] ]');
    expect(inspect(array(array(array())), { depth: 1 })).toBe('OSArray(1) [ OSArray(1) [ [OSArray(0)] ] ]');
    ring.release();
    ring.flushCollection();
    expect(inspect(ring)).toBe('OSArray(freed) []');
  });
});
