import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { formatRegistry } from '../../src/control/format-registry.js';
import { registryPlist } from '../../src/control/plist.js';
import { snapshotRegistry } from '../../src/control/snapshot.js';
import * as t from '../../src/index.js';
import { attach, checkForLeaks, later, open, owned } from '../network/fixtures.js';

checkForLeaks();

const AWKWARD = 'a<b>&amp;c "é" 網 🙂 ]]>';

class Nub extends t.IOService {}

function nub(name, provider = t.IOService.getServiceRoot()) {
  const service = owned(new Nub());
  service.init();
  service.setName(name);
  service.attach(provider);
  later(() => service.terminate());
  return service;
}

/** What Python makes of a plist, with bytes as hex and large integers as text. */
function readWithPython(plist) {
  const program = `
import json, plistlib, sys
text = json.dumps(plistlib.loads(sys.stdin.buffer.read()), default=bytes.hex)
print(json.dumps(json.loads(text, parse_int=lambda n: n if len(n) > 15 else int(n))))`;
  return JSON.parse(execFileSync('python3', ['-c', program], { input: plist, encoding: 'utf8' }));
}

test('the tree shows a card with its interface and clients', () => {
  attach(open({}, { name: 'tap0' }).netif);
  nub('last').setLocation('1f');
  expect(formatRegistry(snapshotRegistry()).replace(/, retain \d+/g, '')).toBe(
    [
      '+-o Root  <class IORegistryEntry>',
      '  +-o IOResources  <class IOService>',
      '    +-o TestController  <class TestController>',
      '    | +-o tap0  <class IOEthernetInterface>',
      '    |   +-o IONetworkStack  <class IONetworkStack>',
      '    |   +-o TestClient  <class IONetworkClient>',
      '    +-o last@1f  <class Nub>',
      '',
    ].join('\n'),
  );
  expect(formatRegistry(snapshotRegistry(), { className: 'IONetworkInterface' })).toMatch(/^\+-o tap0 .*\n.*\n.*\n$/);
  expect(formatRegistry(snapshotRegistry(), { className: 'Nothing' })).toBe('');
});

test('properties keep their types, and text cannot command the terminal', () => {
  const service = nub('two\nlines');
  const shared = owned(t.OSString.withCString('\x1b[2J"'));
  const cycle = owned(t.OSArray.withObjects([shared, shared]));
  cycle.setObject(cycle);
  later(() => cycle.flushCollection());
  service.setProperty('list', cycle);
  service.setProperty('big', 2n ** 64n - 1n, 64);
  service.setProperty('on', true);
  service.setProperty('bytes', Uint8Array.of(0, 255));
  service.setProperty('medium', owned(t.IONetworkMedium.medium(0x20, 5n)));
  const tree = JSON.parse(JSON.stringify(snapshotRegistry()));
  expect(tree.children[0].children[0]).toMatchObject({
    superclasses: ['IOService', 'IORegistryEntry', 'OSObject'],
    retainCount: service.getRetainCount(),
    properties: { big: { type: 'number', value: '18446744073709551615', bits: 64 } },
  });
  expect(formatRegistry(tree, { properties: true, className: 'Nub' }).split('\n')).toEqual([
    '+-o two\\x0alines  <class Nub, retain 2>',
    '    {',
    '      "list" = ("\\x1b[2J\\"","\\x1b[2J\\"","(contains itself)")',
    '      "big" = 18446744073709551615',
    '      "on" = Yes',
    '      "bytes" = <00ff>',
    '      "medium" = {"Type"=32,"Speed"=5,"Index"=0,"Flags"=0}',
    '    }',
    '',
    '',
  ]);
});

test("Python's plistlib reads the plist, whatever the text", () => {
  open();
  const service = nub(AWKWARD);
  service.setLocation('<1>');
  service.setProperty(AWKWARD, AWKWARD);
  service.setProperty('controls', '\x01\t\r\n\x1b\x7f\x85\uffff');
  service.setProperty('lone\ud800', 2n ** 64n - 1n, 64);
  service.setProperty('__proto__', Uint8Array.of(1, 2));
  service.setProperty('empty', owned(t.OSDictionary.withCapacity(0)));
  service.setProperty('off', false);
  const tree = snapshotRegistry();
  const [controller, awkward] = readWithPython(registryPlist(tree, { properties: true })).IORegistryEntryChildren[0]
    .IORegistryEntryChildren;
  expect(controller.IOMACAddress).toBe('020000000001');
  expect(controller.IORegistryEntryChildren[0].IONetworkData.IONetworkStatsKey.Size).toBe(20);
  const identity = {
    IORegistryEntryName: AWKWARD,
    IORegistryEntryLocation: '<1>',
    IOObjectClass: 'Nub',
    IOObjectRetainCount: 2,
  };
  expect(awkward).toEqual({
    ...identity,
    [AWKWARD]: AWKWARD,
    controls: '\\x01\t\r\n\\x1b\x7f\x85\ufffd',
    'lone\ufffd': '18446744073709551615',
    ['__proto__']: '0102',
    empty: {},
    off: false,
  });
  expect(readWithPython(registryPlist(tree, { className: 'Nub' }))).toEqual([identity]);
  expect(readWithPython(registryPlist(tree, { className: 'Nothing' }))).toEqual([]);
});

test('a cycle of links, an object that cannot be serialized and an unknown plane', () => {
  const plane = t.IORegistryEntry.makePlane('Ring');
  const [a, b] = [nub('a'), nub('b')];
  a.attachToParent(t.IORegistryEntry.getRegistryRoot(), plane);
  b.attachToParent(a, plane);
  a.attachToParent(b, plane);
  later(() => a.detachAll(plane));
  b.serializeProperties = () => false;
  expect(snapshotRegistry('Ring').children).toMatchObject([
    { name: 'a', children: [{ name: 'b', properties: { IOSerializeError: { type: 'string' } }, children: [] }] },
  ]);
  expect(() => snapshotRegistry('Nope')).toThrow('choose from IOService, Ring');
});
