import { inspect } from 'node:util';
import { describe, expect, test, vi } from 'vitest';
import { gIOServicePlane, IORegistryEntry, kIOReturnUnsupported } from '../../src/iokit/public.js';
import { kOSBooleanTrue, OSDictionary, OSNumber, OSSerialize, OSString, OSSymbol } from '../../src/libkern/public.js';
import { array, checkForLeaks, number, own, string, strings, withCode, xml } from '../libkern/support.js';
import { dismantle, entry, names, plane, root } from './support.js';

checkForLeaks(dismantle);

function serialized(item: IORegistryEntry) {
  const serializer = own(OSSerialize.withCapacity(0));
  expect(item.serializeProperties(serializer)).toBe(true);
  return serializer.text();
}

describe('the root and the planes', () => {
  test('the root lists the planes and counts the live objects', () => {
    expect(IORegistryEntry.getRegistryRoot().getName()).toBe('Root');
    expect([...(root.getProperty('IORegistryPlanes') as OSDictionary)].map(String)).toEqual(['IOService', 'Test']);
    entry('a');
    expect(serialized(root)).toMatch(/<key>IORegistryEntry<\/key><integer [^>]*>0x1</);
  });

  test('a plane is found by its name', () => {
    expect(IORegistryEntry.getPlane('IOService')).toBe(gIOServicePlane);
    expect(IORegistryEntry.makePlane('Test')).toBe(plane);
    expect(IORegistryEntry.getPlane('test')).toBeNull();
    for (const name of ['', 'a:b', 'x'.repeat(32)]) expect(IORegistryEntry.makePlane(name)).toBeNull();
    expect(xml(plane)).toBe('<string ID="0">Test</string>');
  });

  test('neither can be released', () => {
    for (const object of [root, plane]) {
      object.release();
      expect(() => object.release()).toThrow(withCode('ERR_OVER_RELEASE'));
      object.retain();
    }
  });
});

describe('properties', () => {
  test('init retains the dictionary and adopts its IOName, and free releases it', () => {
    const table = own(OSDictionary.withObjects([string('eth')], ['IOName']));
    const item = new IORegistryEntry();
    expect(item.init(table)).toBe(true);
    expect(item.getPropertyTable()).toBe(table);
    expect([item.getName(), table.getRetainCount()]).toEqual(['eth', 2]);
    item.free();
    expect(table.getRetainCount()).toBe(1);
    expect(() => item.setProperty('a', 'b')).toThrow(withCode('ERR_OBJECT_FREED'));
  });

  test('setProperty makes an object of each kind of value', () => {
    const item = entry('a');
    const bytes = Uint8Array.of(1);
    const results = [
      item.setProperty('s', 'text'),
      item.setProperty('b', true),
      item.setProperty('n', 0x1ffn, 8),
      item.setProperty('d', bytes),
    ];
    bytes[0] = 2;
    expect(results).not.toContain(false);
    expect(item.getProperty('s')?.getMetaClass()).toBe(OSString.metaClass);
    expect(item.getProperty('b')).toBe(kOSBooleanTrue);
    expect(serialized(item)).toBe(
      '<dict ID="0"><key>s</key><string ID="1">text</string><key>b</key><true/><key>n</key><integer size="8" ID="2">0xff</integer><key>d</key><data ID="3">AQ==</data></dict>',
    );
    expect([item.setProperty('x', null), item.setProperty('x', 1, 65), item.setProperty('x', 0.5, 8)]).not.toContain(
      true,
    );
  });

  test('every form of key sets, gets and removes', () => {
    const item = entry('a');
    const value = number(1);
    for (const key of ['key', string('key'), own(OSSymbol.withCString('key'))]) {
      item.setProperty(key, value);
      expect([item.getProperty(key) === value, value.getRetainCount()]).toEqual([true, 2]);
      item.removeProperty(key);
      expect([item.getProperty(key), item.copyProperty(key), value.getRetainCount()]).toEqual([null, null, 1]);
    }
  });

  test('copyProperty and dictionaryWithProperties outlive a removal', () => {
    const item = entry('a');
    item.setProperty('n', 5, 32);
    const [value, copy] = [own(item.copyProperty('n')), own(item.dictionaryWithProperties())];
    item.removeProperty('n');
    expect(value).toBeInstanceOf(OSNumber);
    expect([copy.getObject('n') === value, value.getRetainCount()]).toEqual([true, 2]);
  });

  test('setPropertyTable swaps the table, and setProperties is unsupported', () => {
    const item = entry('a');
    const old = item.getPropertyTable();
    const table = own(OSDictionary.withObjects([string('1')], ['x']));
    item.setPropertyTable(table);
    item.setPropertyTable(table);
    expect([old.getRetainCount(), table.getRetainCount()]).toEqual([0, 2]);
    expect(item.setProperties(table)).toBe(kIOReturnUnsupported);
    expect(inspect(item)).toBe("IORegistryEntry(a) { x: OSString('1') }");
  });
});

describe('names and locations', () => {
  test("a plane's name overrides the global name, which overrides the class name", () => {
    const item = own(new (class Card extends IORegistryEntry {})());
    expect([item.getName(), String(own(item.copyName(plane)))]).toEqual(['Card', 'Card']);
    const symbol = own(OSSymbol.withCString('local'));
    item.setName(symbol, plane);
    item.setName('global');
    expect([item.getName(), item.getName(plane), item.getName(gIOServicePlane)]).toEqual(['global', 'local', 'global']);
    expect(own(item.copyName(plane))).toBe(symbol);
    expect([symbol.getRetainCount(), item.getPropertyTable().getCount()]).toEqual([3, 0]);
  });

  test('locations work likewise, but have no default', () => {
    const item = entry('a');
    expect([item.getLocation(), item.copyLocation(plane), item.getPathComponent(plane)]).toEqual([null, null, 'a']);
    item.setLocation('1');
    item.setLocation(own(OSSymbol.withCString('2')), plane);
    expect([item.getLocation(), item.getLocation(gIOServicePlane), item.getPathComponent(plane)]).toEqual([
      '1',
      '1',
      'a@2',
    ]);
    expect(own(item.copyLocation(plane)).getRetainCount()).toBe(3);
  });

  test('compareName uses the global name, and can return it retained', () => {
    const item = entry('a');
    item.setName('b', plane);
    const [a, b] = strings('a', 'b');
    expect([item.compareName(a), item.compareName(b), item.compareName(b, true), a.getRetainCount()]).toEqual([
      true,
      false,
      null,
      1,
    ]);
    expect(own(item.compareName(a, true))).toBe(a);
  });

  test('compareNames takes a string or a collection, and stops at anything else in it', () => {
    const item = entry('a');
    const [a, b] = strings('a', 'b');
    const keyed = own(OSDictionary.withObjects([b], ['a']));
    for (const candidates of [a, array(b, a), keyed]) expect(item.compareNames(candidates)).toBe(true);
    for (const candidates of [b, array(number(1), a), number(1), null])
      expect(item.compareNames(candidates)).toBe(false);
    expect(own(item.compareNames(array(b, a), true))).toBe(a);
    expect(item.compareNames(b, true)).toBeNull();
    vi.spyOn(item, 'compareName').mockReturnValue(true as never);
    expect(item.compareNames(b)).toBe(true);
  });
});

describe('links', () => {
  test.each(['child', 'parent'])('the %s can attach and detach, and each end is called once', (from) => {
    const [parent, child] = [entry('parent'), entry('child')];
    const spies = [
      vi.spyOn(child, 'attachToParent'),
      vi.spyOn(parent, 'attachToChild'),
      vi.spyOn(child, 'detachFromParent'),
      vi.spyOn(parent, 'detachFromChild'),
    ];
    const state = () => [
      parent.isChild(child, plane),
      child.isParent(parent, plane),
      parent.getRetainCount(),
      child.getRetainCount(),
    ];
    expect(from === 'child' ? child.attachToParent(parent, plane) : parent.attachToChild(child, plane)).toBe(true);
    expect(state()).toEqual([true, true, 2, 2]);
    expect([child.inPlane(plane), parent.inPlane(plane), child.inPlane(gIOServicePlane)]).toEqual([true, false, false]);
    if (from === 'child') child.detachFromParent(parent, plane);
    else parent.detachFromChild(child, plane);
    expect(state()).toEqual([false, false, 1, 1]);
    for (const spy of spies) expect(spy).toHaveBeenCalledOnce();
  });

  test('self-attachment is refused, and so is a link that the other end refuses', () => {
    const [parent, child] = [entry('parent'), entry('child')];
    expect([child.attachToParent(child, plane), child.attachToChild(child, plane)]).toEqual([false, false]);
    vi.spyOn(parent, 'attachToChild').mockReturnValue(false);
    expect([child.attachToParent(parent, plane), parent.isChild(child, plane)]).toEqual([false, false]);
    vi.spyOn(parent, 'attachToChild').mockImplementation(() => {
      throw new Error('No');
    });
    expect(() => child.attachToParent(parent, plane)).toThrow('No');
    expect([child.isParent(parent, plane), child.getRetainCount(), parent.getRetainCount()]).toEqual([false, 1, 1]);
  });

  test('getGenerationCount changes with the topology alone', () => {
    const [parent, child] = [entry('parent'), entry('child')];
    const start = IORegistryEntry.getGenerationCount();
    child.attachToParent(parent, plane);
    child.attachToParent(parent, plane);
    parent.detachFromParent(child, plane);
    child.setName('x');
    child.setLocation('1');
    child.setProperty('x', true);
    expect(IORegistryEntry.getGenerationCount()).toBe(start + 2);
    child.detachAbove(plane);
    expect(IORegistryEntry.getGenerationCount()).toBe(start + 4);
  });

  test('several parents and children keep the order of attachment', () => {
    const [first, second] = [entry('first'), entry('second')];
    const [a, b] = [entry('a', first), entry('b', first)];
    a.attachToParent(second, plane);
    expect([a.getParentEntry(plane) === first, first.getChildEntry(plane) === a]).toEqual([true, true]);
    expect([first.getParentEntry(plane), a.getChildEntry(plane)]).toEqual([null, null]);
    expect([a.isParent(first, plane, true), b.isParent(first, plane, true)]).toEqual([false, true]);
    expect([first.isChild(a, plane, true), second.isChild(a, plane, true)]).toEqual([false, true]);
    const parents = own(a.getParentIterator(plane));
    a.detachAbove(plane);
    expect([names(parents), a.inPlane(plane), b.inPlane(plane)]).toEqual([['first', 'second'], false, true]);
  });

  test('the registry keeps an entry alive, and so does an iterator', () => {
    const parent = entry('parent');
    const child = new IORegistryEntry();
    child.attachToParent(parent, plane);
    child.release();
    expect(() => child.release()).toThrow(withCode('ERR_OVER_RELEASE'));
    const children = parent.getChildIterator(plane);
    child.detachAbove(plane);
    expect([children.getNextObject() === child, children.isValid(), child.getRetainCount()]).toEqual([true, true, 1]);
    children.release();
    expect(child.getRetainCount()).toBe(0);
  });

  test('detachAll frees a subtree that only the registry holds, in that plane alone', () => {
    const top = entry('top', root);
    const chain = [new IORegistryEntry(), new IORegistryEntry(), new IORegistryEntry()];
    for (const [index, item] of chain.entries()) item.attachToParent(chain[index - 1] ?? top, plane);
    chain[2].attachToParent(top, gIOServicePlane);
    for (const item of chain) item.release();
    chain[0].detachAll(plane);
    expect([top.inPlane(plane), ...chain.map((item) => item.getRetainCount())]).toEqual([true, 0, 0, 1]);
  });

  test('getDepth is the longest way up', () => {
    const top = entry('top', root);
    const leaf = entry('leaf', top);
    expect([entry('loose'), root, top, leaf].map((item) => item.getDepth(plane))).toEqual([0, 0, 1, 2]);
    leaf.attachToParent(entry('middle', top), plane);
    expect(leaf.getDepth(plane)).toBe(3);
  });

  test('a cycle hangs nothing', () => {
    const a = entry('a');
    const b = entry('b', a);
    expect(a.attachToParent(b, plane)).toBe(true);
    expect([a.getDepth(plane), a.getPath(plane)]).toEqual([1, null]);
    a.detachAll(plane);
    expect([a.getRetainCount(), b.getRetainCount()]).toEqual([1, 1]);
  });
});
