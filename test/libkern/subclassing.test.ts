import { expect, test } from 'vitest';
import { OSArray, OSCollection, OSCollectionIterator, OSDictionary, OSOrderedSet, OSSet } from '../../src/index.js';
import { array, checkForLeaks, own, string, texts, withCode } from './support.js';

checkForLeaks();

class Stack extends OSCollection {
  push(object) {
    return this.insertMember(0, object);
  }
}

test('a subclass of OSCollection is iterated, copied deeply and freed', () => {
  const [stack, inner] = [own(new Stack()), array(string('b'))];
  expect([stack.push(string('a')), stack.push(inner)]).toEqual([true, true]);
  const copy = own(array(stack).copyCollection()).getObject(0);
  const [first, second] = own(OSCollectionIterator.withCollection(copy));
  expect([copy instanceof Stack, copy === stack, first === inner]).toEqual([true, false, false]);
  expect([texts(first), String(second)]).toEqual(['b', 'a']);
});

test.each([OSArray, OSDictionary, OSSet, OSOrderedSet])('a copy of a subclass of %o has that subclass', (Base) => {
  class Mine extends Base {}
  expect(own(own(new Mine()).copyCollection())).toBeInstanceOf(Mine);
});

test('a constructor that takes arguments is never called without them', () => {
  const withArgument = (Base) =>
    class Named extends Base {
      constructor(label) {
        super();
        this.label = label.toUpperCase();
      }
    };
  const [NamedArray, Named] = [withArgument(OSArray), withArgument(OSCollection)];
  expect(own(own(new NamedArray('a')).copyCollection()).constructor).toBe(OSArray);
  expect(() => own(new Named('a')).copyCollection()).toThrow(withCode('ERR_METHOD_NOT_IMPLEMENTED'));
  class Copyable extends Named {
    emptyCopy() {
      return new Copyable(this.label);
    }
  }
  expect(own(own(new Copyable('a')).copyCollection()).label).toBe('A');
});

test('a copy that fails leaves nothing behind', () => {
  class Broken extends OSCollection {
    emptyCopy() {
      throw new Error('No copy');
    }
  }
  expect(() => array(array(string('a')), own(new Broken())).copyCollection()).toThrow('No copy');
});
