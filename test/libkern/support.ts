import { afterEach, beforeEach, expect } from 'vitest';
import { OSArray, OSMetaClass, OSNumber, type OSObject, OSSerialize, OSString } from '../../src/libkern/public.js';

const owned: OSObject[] = [];

/** Makes each test of the file release what it passed to `own`, and fail if any object is then left alive. */
export function checkForLeaks(cleanUp = () => {}) {
  let before = {};
  beforeEach(() => {
    before = OSMetaClass.getInstanceCounts();
  });
  afterEach(() => {
    cleanUp();
    for (const object of owned.splice(0)) object.release();
    expect(OSMetaClass.getInstanceCounts()).toEqual(before);
  });
}

/** Hands the creator's reference to the test's clean-up. */
export function own<T extends OSObject>(object: T | null): T {
  if (object === null) throw new Error('The factory returned null');
  owned.push(object);
  return object;
}

export const string = (text: string) => own(OSString.withCString(text));
export const number = (value: number) => own(OSNumber.withNumber(value, 32));
export const array = (...objects: OSObject[]) => own(OSArray.withObjects(objects));
export const strings = (...texts: string[]) => texts.map(string);
export const texts = (objects: Iterable<OSObject>) => [...objects].map(String).join('');
export const withCode = (code: string) => expect.objectContaining({ code });

export function xml(object: OSObject) {
  const serializer = own(OSSerialize.withCapacity(0));
  expect(object.serialize(serializer)).toBe(true);
  return serializer.text();
}

/** `toEqual` cannot tell apart objects whose state is private. */
export function expectSame(actual: Iterable<unknown>, expected: readonly unknown[]) {
  expect([...actual].map((item) => expected.indexOf(item))).toEqual(expected.map((item) => expected.indexOf(item)));
}
