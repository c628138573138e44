import { expect, test } from 'vitest';
import { IONetworkMedium, kIOMediumEthernet100BaseTX, kIOMediumOptionFullDuplex } from '../../src/index.js';
import { checkForLeaks, media, owned, serialized } from './fixtures.js';

checkForLeaks();

test('a medium is named by its type, compares by value and serializes its four fields', () => {
  const [one, same] = [1, 2].map(() => owned(IONetworkMedium.medium(0x100026, 100n, 2, 3)));
  expect([one.getType(), one.getSpeed(), one.getFlags(), one.getIndex()]).toEqual([0x100026, 100n, 2, 3]);
  expect(one.getName().getCStringNoCopy()).toBe('00100026');
  expect([one.isEqualTo(same), one.isEqualTo(media().fast)]).toEqual([true, false]);
  expect(serialized(one).replace(/<\/?key>|<\/integer>|<integer| ID="\d"/g, '')).toBe(
    '<dict>Type size="32">0x100026Speed size="64">0x64Index size="32">0x3Flags size="32">0x2</dict>',
  );
});

test('media are found in a dictionary by type or index, and removed by name', () => {
  const { dictionary, fast, gigabit } = media();
  const fullDuplex = kIOMediumEthernet100BaseTX | kIOMediumOptionFullDuplex;
  expect(IONetworkMedium.getMediumWithType(dictionary, fullDuplex)).toBeNull();
  expect(IONetworkMedium.getMediumWithType(dictionary, fullDuplex, kIOMediumOptionFullDuplex)).toBe(fast);
  expect(IONetworkMedium.getMediumWithIndex(dictionary, 2)).toBe(gigabit);
  IONetworkMedium.removeMedium(dictionary, gigabit);
  expect(dictionary.getObject('gigabit')).toBeNull();
});
