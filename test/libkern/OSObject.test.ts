import { expect, test, vi } from 'vitest';
import { OSArray, OSMetaClass, OSObject, OSString, OSSymbol } from '../../src/libkern/public.js';
import { array, checkForLeaks, own, string, withCode, xml } from './support.js';

checkForLeaks();

class Widget extends OSObject {}
class Gadget extends Widget {}

test('free runs once, at the last release', () => {
  const object = new OSObject();
  const free = vi.spyOn(object, 'free');
  expect(object.init()).toBe(true);
  object.retain();
  expect(object.getRetainCount()).toBe(2);
  object.release();
  expect(free).not.toHaveBeenCalled();
  object.release();
  expect(free).toHaveBeenCalledOnce();
  expect(object.getRetainCount()).toBe(0);
});

test.each(['retain', 'release', 'free'] as const)('%s of a freed object throws', (method) => {
  const object = new Widget();
  object.release();
  expect(() => object[method]()).toThrow(withCode('ERR_OBJECT_FREED'));
  expect(() => object[method]()).toThrow(/Widget/);
});

test('a freed object can neither join nor fill a collection', () => {
  const dead = OSArray.withCapacity(0);
  dead.release();
  const live = array();
  expect(() => live.setObject(dead)).toThrow(withCode('ERR_OBJECT_FREED'));
  expect(() => dead.setObject(live)).toThrow(withCode('ERR_OBJECT_FREED'));
  expect([live.getCount(), live.getRetainCount()]).toEqual([0, 1]);
});

test("a collection's reference cannot be released from outside", () => {
  const object = new Widget();
  array(object);
  array(object);
  object.release();
  expect(() => object.release()).toThrow(withCode('ERR_OVER_RELEASE'));
  expect(() => object.free()).toThrow(withCode('ERR_OVER_RELEASE'));
  expect(object.getRetainCount()).toBe(2);
});

test('a collection that refuses to be freed keeps its members', () => {
  const inner = array(string('a'));
  array(inner);
  expect(() => inner.free()).toThrow(withCode('ERR_OVER_RELEASE'));
  expect(inner.getCount()).toBe(1);
});

test('live instances are counted by exact class', () => {
  const objects = [new Widget(), new Gadget(), new Gadget()];
  expect(OSMetaClass.getInstanceCounts()).toEqual({ Widget: 1, Gadget: 2 });
  expect(Gadget.metaClass.getInstanceCount()).toBe(2);
  for (const object of objects) object.release();
  expect(Gadget.metaClass.getInstanceCount()).toBe(0);
});

test('a metaclass knows its name and ancestry', () => {
  const gadget = own(new Gadget());
  expect(gadget.getMetaClass()).toBe(OSMetaClass.getMetaClassWithName('Gadget'));
  expect(gadget.getMetaClass().getSuperClass()?.getClassName()).toBe('Widget');
  expect(OSObject.metaClass.getSuperClass()).toBeNull();
  expect(OSSymbol.metaClass.getSuperClass()).toBe(OSString.metaClass);
  expect(OSMetaClass.getMetaClassWithName('Nothing')).toBeNull();
  expect(gadget.metaCast('OSObject')).toBe(gadget);
  expect(gadget.metaCast('OSString')).toBeNull();
});

test('by default equality is identity, and an object is not serializable', () => {
  const widget = own(new Widget());
  expect([widget, own(new Widget()), string('a'), null].map((other) => widget.isEqualTo(other))).toEqual([
    true,
    false,
    false,
    false,
  ]);
  expect(xml(widget)).toBe('<string ID="0">Widget is not serializable</string>');
});
