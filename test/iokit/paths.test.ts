import fc from 'fast-check';
import { beforeEach, describe, expect, test } from 'vitest';
import { IORegistryEntry } from '../../src/iokit/public.js';
import { checkForLeaks, own } from '../libkern/support.js';
import { dismantle, entry, plane, root } from './support.js';

checkForLeaks(dismantle);

let top: IORegistryEntry;
let a: IORegistryEntry;
let b: IORegistryEntry;

beforeEach(() => {
  top = entry('top', root);
  a = entry('a', top);
  b = entry('b@a', a);
});

function find(path: string, within: typeof plane | null = plane) {
  const found = IORegistryEntry.fromPath(path, within);
  return found && own(found).getPathComponent(plane);
}

function findDeepest(path: string) {
  const match = IORegistryEntry.fromPath(path, plane, true);
  return match && [own(match.entry).getName(), match.residualPath];
}

test('getPath starts below the top entry, and fails for what does not hang from it', () => {
  expect([top, a, b].map((item) => item.getPath(plane))).toEqual(['Test:/', 'Test:/a', 'Test:/a/b@a']);
  for (const item of [root, entry('loose'), entry('second', root)]) expect(item.getPath(plane)).toBeNull();
});

test('getPath follows first parents, and asks each entry for its component', () => {
  const c = entry('c', entry('loose'));
  c.attachToParent(top, plane);
  expect(c.getPath(plane)).toBeNull();
  a.getPathComponent = () => 'other';
  expect(b.getPath(plane)).toBe('Test:/other/b@a');
});

test('the prefix is read only when no plane is passed', () => {
  expect([find('Test:/a', null), find('Test:/', null)]).toEqual(['a', 'top']);
  expect([find('Test:/a'), find('/a', null), find('Nope:/a', null)]).toEqual([null, null, null]);
});

test.each(['/a/b', '/a/b@a', '/a/@a', '/a/b@0A', '/a/b@0xa', '/a/b@a,0', '/a/b@a:0'])('%s is found', (path) => {
  expect(find(path)).toBe('b@a');
});

test.each(['', 'a', '/A', '/top', '/a/', '//a', '/ab', '/a@0', '/a/b@b', '/a/b@a0', '/a/b@a,1', '/a/b@0,a', '/a:opt'])(
  '%j is not found',
  (path) => {
    expect(find(path)).toBeNull();
  },
);

test('the earliest match wins, with no backtracking', () => {
  entry('c', entry('a@1', top));
  expect([find('/a'), find('/a/c'), find('/a@1/c')]).toEqual(['a', null, 'c']);
});

test('a location that is not hex is printed, but found only by an override', () => {
  const odd = entry('odd@xyz', top);
  expect([odd.getPath(plane), find('/odd@xyz')]).toEqual(['Test:/odd@xyz', null]);
  odd.matchPathLocation = (text) => text === 'xyz';
  expect(find('/odd@xyz')).toBe('odd@xyz');
});

test.each([
  ['/a/zz', 'a', '/zz'],
  ['/a:opt', 'a', ':opt'],
  ['/a/', 'a', '/'],
  ['/zz', 'top', 'zz'],
  ['/a/b', 'b', ''],
  ['/a/b@a:opt', 'a', '/b@a:opt'],
])('%s leads to %s and leaves %j', (path, name, rest) => {
  expect(findDeepest(path)).toEqual([name, rest]);
});

test('childFromPath is relative, and retains its result', () => {
  const before = b.getRetainCount();
  expect(own(top.childFromPath('a/b', plane))).toBe(b);
  expect(own(a.childFromPath('Test:b'))).toBe(b);
  expect([top.childFromPath('/a', plane), top.childFromPath('a/b/c', plane)]).toEqual([null, null]);
  const match = a.childFromPath('b/c', plane, true);
  expect([own(match?.entry ?? null) === b, match?.residualPath, b.getRetainCount()]).toEqual([true, '/c', before + 3]);
});

describe('aliases', () => {
  function define(aliases: Record<string, string>) {
    const table = entry('aliases', top);
    for (const [name, path] of Object.entries(aliases)) table.setProperty(name, Buffer.from(`${path}\0`));
  }

  test('dealiasPath expands a first component with no slash before it', () => {
    expect(IORegistryEntry.dealiasPath('net', plane)).toBeNull();
    const long = 'x'.repeat(32);
    define({ net: '/a', [long]: '/a' });
    expect(IORegistryEntry.dealiasPath('net/b', plane)).toEqual({ path: '/a', residualPath: '/b' });
    expect(IORegistryEntry.dealiasPath('net:1', plane)).toEqual({ path: '/a', residualPath: ':1' });
    for (const path of ['/net', 'network', long]) expect(IORegistryEntry.dealiasPath(path, plane)).toBeNull();
  });

  test('fromPath follows them, through others too, but not round a ring', () => {
    define({ net: '/a', port: 'net/b', ping: 'pong', pong: 'ping/a', home: '/', stale: '/a/gone' });
    expect(['net', 'net/b', 'port', 'home/a', 'ping', 'stale'].map((path) => find(path))).toEqual([
      'a',
      'b@a',
      'b@a',
      'a',
      null,
      null,
    ]);
    expect(findDeepest('stale/b')).toEqual(['a', '/gone/b']);
  });

  test('getPath prefers the shortest', () => {
    define({ network: '/a', net: '/a', longer: '/a', n: '/a/gone' });
    expect([a.getPath(plane), b.getPath(plane), top.getPath(plane)]).toEqual(['Test:net', 'Test:net/b@a', 'Test:/']);
  });
});

test('paths in random trees agree with a model', () => {
  interface Node {
    item: IORegistryEntry;
    name: string;
    location: number | null;
    path: string;
    children: Node[];
  }
  const component = fc.record({
    name: fc.constantFrom('x', 'xy', 'é'),
    location: fc.option(fc.constantFrom(0, 1, 16), { freq: 2 }),
  });
  const format = ({ name, location }: Pick<Node, 'name' | 'location'>) =>
    location === null ? name : `${name}@${location.toString(16)}`;
  const trees = fc.array(fc.tuple(fc.nat(), component), { maxLength: 20, size: 'max' });
  const queries = fc.array(fc.array(component, { minLength: 1, maxLength: 3 }), { minLength: 5 });
  fc.assert(
    fc.property(trees, queries, (tree, paths) => {
      dismantle();
      const nodes: Node[] = [{ item: entry('top', root), name: '', location: null, path: '', children: [] }];
      for (const [choice, label] of tree) {
        const parent = nodes[choice % nodes.length];
        const node = {
          ...label,
          item: entry(format(label), parent.item),
          path: `${parent.path}/${format(label)}`,
          children: [],
        };
        parent.children.push(node);
        nodes.push(node);
        expect([node.item.getPath(plane), node.item.getDepth(plane)]).toEqual([
          `Test:${node.path}`,
          node.path.split('/').length,
        ]);
      }
      for (const path of paths) {
        let expected: Node | undefined = nodes[0];
        for (const { name, location } of path) {
          expected = expected?.children.find(
            (child) => child.name === name && (location === null || child.location === location),
          );
        }
        const found = IORegistryEntry.fromPath(`Test:/${path.map(format).join('/')}`);
        expect(found && own(found)).toBe(expected?.item ?? null);
      }
    }),
    { seed: 2000, numRuns: 150 },
  );
});
