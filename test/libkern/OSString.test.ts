import { expect, test } from 'vitest';
import { OSData, OSString, OSSymbol } from '../../src/libkern/public.js';
import { checkForLeaks, number, own, string, xml } from './support.js';

checkForLeaks();

const data = (text: string) => own(OSData.withBytes(Buffer.from(text)));

test('withCString and initWithCString copy up to the first NUL', () => {
  const bytes = Buffer.from('usb\0x');
  const copy = own(new OSString());
  expect(copy.initWithCString(bytes)).toBe(true);
  bytes.fill(65);
  expect([copy.getCStringNoCopy(), copy.getLength()]).toEqual(['usb', 3]);
  expect(own(OSString.withCString('a\0b')).getLength()).toBe(1);
  expect(string('').getLength()).toBe(0);
});

test('withCStringNoCopy and initWithCStringNoCopy share the bytes and refuse setChar', () => {
  const bytes = Buffer.from('-usb\0').subarray(1);
  const shared = own(new OSString());
  expect(shared.initWithCStringNoCopy(bytes)).toBe(true);
  bytes[0] = 85;
  expect([shared.setChar('x', 0), shared.getCStringNoCopy()]).toEqual([false, 'Usb']);
  expect(own(OSString.withCStringNoCopy('usb')).setChar('x', 0)).toBe(false);
});

test('withString and initWithString make a separate, mutable string', () => {
  const source = own(OSString.withCStringNoCopy('usb'));
  const copy = own(OSString.withString(source));
  const second = own(new OSString());
  expect([second.initWithString(copy), copy.setChar('U', 0)]).toEqual([true, true]);
  expect([source, copy, second].map(String)).toEqual(['usb', 'Usb', 'usb']);
  expect(source.getRetainCount()).toBe(1);
});

test.each([OSString, OSSymbol])('the factories of $name refuse null', (type) => {
  expect([type.withCString(null), type.withCStringNoCopy(null), type.withString(null)]).toEqual([null, null, null]);
});

test('getLength, getChar and setChar work on the bytes of UTF-8', () => {
  const text = string('né');
  expect(text.getLength()).toBe(3);
  expect([0, 1, 2, 3, -1].map((index) => text.getChar(index))).toEqual(['n', '\xc3', '\xa9', '\0', '\0']);
  expect(text.setChar(0xa8, 2)).toBe(true);
  expect(String(text)).toBe('nè');
});

test('setChar refuses an index past the end, and anything but one byte', () => {
  const text = string('ab');
  for (const index of [2, -1, 0.5]) expect(text.setChar('x', index)).toBe(false);
  for (const char of ['', 'xy', '€', 256, -1]) expect(text.setChar(char, 0)).toBe(false);
  expect(String(text)).toBe('ab');
});

test('storing a NUL ends the C string but keeps the length', () => {
  const text = string('abc');
  text.setChar('\0', 1);
  expect([text.getLength(), text.getCStringNoCopy(), text.getChar(2)]).toEqual([3, 'a', 'c']);
  expect([text.isEqualTo('a'), text.isEqualTo(string('a'))]).toEqual([true, false]);
});

test('isEqualTo takes C strings, strings and symbols', () => {
  const usb = string('usb');
  for (const other of ['usb', string('usb'), own(OSSymbol.withCString('usb'))]) expect(usb.isEqualTo(other)).toBe(true);
  for (const other of ['us', 'usbx', string('USB'), number(1), null]) expect(usb.isEqualTo(other)).toBe(false);
});

test.each([
  ['usb', true],
  ['usb\0', true],
  ['usb\0\0', false],
  ['usbx', false],
  ['us', false],
  ['', false],
])('equality with the data %j is %s, either way round', (bytes, equal) => {
  expect([string('usb').isEqualTo(data(bytes)), data(bytes).isEqualTo(string('usb'))]).toEqual([equal, equal]);
});

test('serialize escapes only angle brackets and ampersands', () => {
  expect(xml(string(`<é&"'>`))).toBe(`<string ID="0">&lt;é&amp;"'&gt;</string>`);
});

test('free lets go of shared bytes without touching them', () => {
  const bytes = Buffer.from('usb');
  const text = OSString.withCStringNoCopy(bytes);
  text.free();
  expect([text.getLength(), text.getRetainCount(), String(bytes)]).toEqual([0, 0, 'usb']);
});

test('there is one symbol for each text, for as long as it is retained', () => {
  const symbol = OSSymbol.withCString('key');
  expect(OSSymbol.withString(string('key'))).toBe(symbol);
  expect(OSSymbol.withCStringNoCopy(Buffer.from('key\0x'))).toBe(symbol);
  expect([
    symbol.setChar('x', 0),
    symbol.initWithCString('x'),
    symbol.initWithCStringNoCopy('x'),
    symbol.initWithString(string('x')),
  ]).not.toContain(true);
  for (let count = 3; count > 0; count--) symbol.release();
  const next = own(OSSymbol.withCString('key'));
  expect([next === symbol, next.getRetainCount(), next.getLength()]).toEqual([false, 1, 3]);
});
