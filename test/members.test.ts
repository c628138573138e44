import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import * as tapkit from '../src/index.js';

const classes = { ...tapkit };
const members = JSON.parse(readFileSync(new URL('members.json', import.meta.url), 'utf8'));

/** Methods that are pure virtual in Apple's references, and the exported class that implements each. */
const ABSTRACT = {
  'IONetworkController.allocateNetworkInterface': tapkit.IOEthernetController,
  'IONetworkInterface.getNamePrefix': tapkit.IOEthernetInterface,
  'IOOutputQueue.enqueue': tapkit.IOBasicOutputQueue,
  'IOOutputQueue.service': tapkit.IOBasicOutputQueue,
  'IOOutputQueue.start': tapkit.IOBasicOutputQueue,
  'IOOutputQueue.stop': tapkit.IOBasicOutputQueue,
};

test("all 299 methods of Apple's references exist on the exported classes", () => {
  const methods = Object.entries(members).flatMap(([type, names]) => [
    ...names.static.map((name) => [`${type}.${name}`, classes[type][name]]),
    ...names.instance.map((name) => [
      `${type}.${name}`,
      (ABSTRACT[`${type}.${name}`] ?? classes[type]).prototype[name],
    ]),
  ]);
  expect(methods).toHaveLength(299);
  expect(methods.filter(([, method]) => typeof method !== 'function')).toEqual([]);
});
