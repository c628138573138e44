import { expect, test } from 'vitest';
import { formatMac, parseMac, parseStationMac, randomMac } from '../../src/wire/ethernet.js';

test.each(['02:00:5E:10:0a:FF', '02-00-5e-10-0A-ff', ' 2:0:5e:10:a:ff '])('%j is read as people type it', (text) => {
  expect(formatMac(parseMac(text))).toBe('02:00:5e:10:0a:ff');
});

test.each(['', '02:00:5e:10:0a', '02:00:5e:10:0a:ff:00', '02:00:5e:10:0a:fg', '002:0:0:0:0:1', null])(
  '%j is no MAC address',
  (text) => {
    expect(() => parseMac(text)).toThrow(/not a MAC address/);
  },
);

test.each(['00:00:00:00:00:00', '01:00:5e:00:00:01', 'ff:ff:ff:ff:ff:ff'])('no card owns %s', (text) => {
  expect(() => parseStationMac(text)).toThrow(/cannot be a card's/);
});

test('random addresses are local, unicast and distinct', () => {
  const addresses = Array.from({ length: 50 }, randomMac);
  expect(new Set(addresses.map((mac) => mac[0] & 3))).toEqual(new Set([2]));
  expect(new Set(addresses.map(formatMac)).size).toBe(50);
});
