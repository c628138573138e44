import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  OSArray,
  type OSCollection,
  OSCollectionIterator,
  OSDictionary,
  type OSNumber,
  OSOrderedSet,
  OSSet,
} from '../../src/libkern/public.js';
import { checkForLeaks, expectSame, number, own, string } from './support.js';

checkForLeaks();

const SETTINGS = { seed: 2000, numRuns: 100 };
const OBJECTS = 6;

/** Applies one step to the collection and to the model, and returns whether that was a change. */
type Step = (object: OSNumber, index: number) => boolean;

interface Subject {
  collection: OSCollection;
  steps: Step[];
  /** Compares with the model, and returns the objects that the collection should hold. */
  check(): OSNumber[];
}

/** After each random step the contents, the retain counts and an iterator's validity agree with the model. */
function compare(create: () => Subject) {
  const step = fc.tuple(fc.nat(11), fc.nat(OBJECTS - 1), fc.integer({ min: -1, max: 6 }));
  fc.assert(
    fc.property(fc.array(step, { maxLength: 40, size: 'max' }), (script) => {
      const objects = Array.from({ length: OBJECTS }, (_, value) => number(value % 3));
      const { collection, steps, check } = create();
      const iterator = own(OSCollectionIterator.withCollection(own(collection)));
      for (const [kind, which, index] of script) {
        iterator.reset();
        iterator.isValid();
        const changed = steps[kind % steps.length](objects[which], index);
        const held = check();
        expect(iterator.isValid()).toBe(!changed);
        expect(collection.getCapacity()).toBeGreaterThanOrEqual(held.length);
        expect(objects.map((object) => object.getRetainCount())).toEqual(
          objects.map((object) => 1 + held.filter((other) => other === object).length),
        );
      }
    }),
    SETTINGS,
  );
}

function listModel(collection: OSCollection) {
  const model: OSNumber[] = [];
  return {
    model,
    insert(result: boolean, index: number, object: OSNumber, unique = true) {
      expect(result).toBe(index >= 0 && index <= model.length && !(unique && model.includes(object)));
      if (result) model.splice(index, 0, object);
      return result;
    },
    replace: (index: number, ...objects: OSNumber[]) => index in model && model.splice(index, 1, ...objects).length > 0,
    check() {
      expectSame(collection, model);
      return model;
    },
  };
}

test('OSArray behaves as an array', () => {
  compare(() => {
    const collection = OSArray.withCapacity(2);
    const { model, insert, replace, check } = listModel(collection);
    const steps: Step[] = [
      (object) => insert(collection.setObject(object), model.length, object, false),
      (object, index) => insert(collection.setObject(index, object), index, object, false),
      (object, index) => {
        collection.replaceObject(index, object);
        return replace(index, object);
      },
      (_, index) => {
        collection.removeObject(index);
        return replace(index);
      },
    ];
    return { collection, steps, check };
  });
});

test('OSOrderedSet behaves as a stably sorted array without repeats', () => {
  const rank = (object: OSNumber | null) => object?.unsigned32BitValue() ?? 0;
  compare(() => {
    const collection = OSOrderedSet.withCapacity<OSNumber>(0, (first, second) => rank(second) - rank(first));
    const { model, insert, replace, check } = listModel(collection);
    const place = (object: OSNumber) => [...model, object].sort((a, b) => rank(a) - rank(b)).lastIndexOf(object);
    const add: Step = (object) => insert(collection.setObject(object), place(object), object);
    const remove: Step = (object) => {
      collection.removeObject(object);
      return replace(model.indexOf(object));
    };
    return { collection, steps: [add, add, remove], check };
  });
});

test('OSSet behaves as a Set', () => {
  compare(() => {
    const collection = OSSet.withCapacity(0);
    const model = new Set<OSNumber>();
    const steps: Step[] = [
      (object) => {
        const added = model.size < model.add(object).size;
        expect(collection.setObject(object)).toBe(added);
        return added;
      },
      (object) => {
        collection.removeObject(object);
        return model.delete(object);
      },
    ];
    const check = () => {
      expectSame(collection, [...model]);
      return [...model];
    };
    return { collection, steps, check };
  });
});

test('OSDictionary behaves as a Map', () => {
  compare(() => {
    const collection = OSDictionary.withCapacity(1);
    const model = new Map<string, OSNumber>();
    const steps: Step[] = [
      (object, key) => {
        model.set(`${key}`, object);
        return collection.setObject(`${key}`, object);
      },
      (_, key) => {
        collection.removeObject(`${key}`);
        return model.delete(`${key}`);
      },
    ];
    const check = () => {
      expectSame([...collection.entries()].flat(), [...model].flat());
      return [...model.values()];
    };
    return { collection, steps, check };
  });
});

test('OSString holds the UTF-8 bytes before the first NUL', () => {
  fc.assert(
    fc.property(fc.string({ unit: 'binary' }), fc.string({ unit: 'binary-ascii' }), (head, tail) => {
      const expected = (head + tail).split('\0')[0];
      const text = string(head + tail);
      expect([String(text), text.getLength(), text.isEqualTo(expected)]).toEqual([
        expected,
        Buffer.byteLength(expected),
        true,
      ]);
    }),
    SETTINGS,
  );
});
