import { describe, expect, test } from 'vitest';
import {
  kOSBooleanFalse,
  kOSBooleanTrue,
  OSBoolean,
  OSData,
  OSDictionary,
  OSNumber,
  OSSerialize,
} from '../../src/libkern/public.js';
import { array, checkForLeaks, number, own, string, xml } from './support.js';

checkForLeaks();

describe('OSNumber', () => {
  test('masks its value on creation, set and add', () => {
    const value = own(OSNumber.withNumber(0x1ff, 8));
    expect(value.unsigned32BitValue()).toBe(0xff);
    value.addValue(2);
    expect(value.unsigned32BitValue()).toBe(1);
    value.setValue(-2);
    expect(value.unsigned64BitValue()).toBe(0xfen);
  });

  test('reads at each width', () => {
    const value = own(OSNumber.withNumber(0xfedcba9887654321n, 64));
    expect([
      value.unsigned8BitValue(),
      value.unsigned16BitValue(),
      value.unsigned32BitValue(),
      value.unsigned64BitValue(),
    ]).toEqual([0x21, 0x4321, 0x87654321, 0xfedcba9887654321n]);
    const odd = own(OSNumber.withNumber(0, 12));
    expect([odd.numberOfBits(), odd.numberOfBytes()]).toEqual([12, 2]);
  });

  test('refuses a bad width or a fraction, and ignores width in equality', () => {
    expect([65, 0, 1.5].map((bits) => OSNumber.withNumber(1, bits))).toEqual([null, null, null]);
    expect(() => OSNumber.withNumber(0.5, 8)).toThrow(RangeError);
    const one = own(OSNumber.withNumber(1, 8));
    expect([number(1), number(2), kOSBooleanTrue].map((other) => one.isEqualTo(other))).toEqual([true, false, false]);
  });
});

test('the booleans are singletons that ignore retain and release', () => {
  expect(OSBoolean.withBoolean(true)).toBe(kOSBooleanTrue);
  for (let count = 0; count < 3; count++) kOSBooleanFalse.release();
  array(kOSBooleanFalse).flushCollection();
  expect([kOSBooleanFalse.getValue(), kOSBooleanFalse.isFalse(), kOSBooleanFalse.isTrue()]).toEqual([
    false,
    true,
    false,
  ]);
  expect(kOSBooleanFalse.isEqualTo(kOSBooleanTrue)).toBe(false);
});

describe('OSData', () => {
  test('copies its source and grows, even by itself', () => {
    const source = Uint8Array.of(1, 2);
    const data = own(OSData.withBytes(source));
    source.fill(0);
    expect([data.appendBytes(data), data.appendByte(9, 2), data.appendBytes(null)]).toEqual([true, true, false]);
    expect([data.getLength(), ...data.getBytesNoCopy()]).toEqual([6, 1, 2, 1, 2, 9, 9]);
    const empty = own(OSData.withCapacity(8));
    expect([empty.getLength(), empty.getCapacity(), empty.ensureCapacity(2)]).toEqual([0, 8, 8]);
  });

  test('shared bytes show changes and cannot grow', () => {
    const source = Uint8Array.of(1, 2);
    const data = own(OSData.withBytesNoCopy(source));
    source[0] = 7;
    expect([data.appendByte(0, 1), data.isEqualTo(Uint8Array.of(7, 2))]).toEqual([false, true]);
  });

  test('a range must lie within the data', () => {
    const data = own(OSData.withBytes(Uint8Array.of(1, 2, 3)));
    expect(own(OSData.withData(data, 1)).isEqualTo(Uint8Array.of(2, 3))).toBe(true);
    expect(own(OSData.withData(data)).isEqualTo(data)).toBe(true);
    expect([
      data.getBytesNoCopy(2, 2),
      OSData.withData(data, 4),
      OSData.withBytes(null),
      OSData.withBytesNoCopy(null),
    ]).toEqual([null, null, null, null]);
  });
});

describe('OSSerialize', () => {
  test('numbers objects in the order of visiting, and refers back to repeats', () => {
    const a = string('a');
    expect(xml(array(a, a, own(OSNumber.withNumber(255, 8)), kOSBooleanTrue))).toBe(
      '<array ID="0"><string ID="1">a</string><reference IDREF="1"/><integer size="8" ID="2">0xff</integer><true/></array>',
    );
  });

  test('writes keys, data and cycles', () => {
    const dictionary = own(OSDictionary.withCapacity(0));
    dictionary.setObject('a<b', own(OSData.withBytes(Uint8Array.of(1, 2))));
    dictionary.setObject('no', kOSBooleanFalse);
    dictionary.setObject('self', dictionary);
    expect(xml(dictionary)).toBe(
      '<dict ID="0"><key>a&lt;b</key><data ID="1">AQI=</data><key>no</key><false/><key>self</key><reference IDREF="0"/></dict>',
    );
    dictionary.flushCollection();
  });

  test("serves a class's own serialize method, and clearText forgets the IDs", () => {
    const serializer = own(OSSerialize.withCapacity(1));
    const object = string('');
    expect(serializer.previouslySerialized(object)).toBe(false);
    serializer.addXMLStartTag(object, 'string');
    serializer.addChar('é');
    serializer.addXMLEndTag('string');
    expect([serializer.text(), serializer.getLength()]).toEqual(['<string ID="0">é</string>', 27]);
    expect(serializer.previouslySerialized(object)).toBe(true);
    serializer.clearText();
    expect([serializer.getLength(), serializer.previouslySerialized(object)]).toEqual([1, false]);
  });

  test('a member that fails makes the container fail', () => {
    const broken = Object.assign(string(''), { serialize: () => false });
    expect(array(broken).serialize(own(OSSerialize.withCapacity(0)))).toBe(false);
  });
});
