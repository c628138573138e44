/** The rules by themselves: nothing here opens a socket. */
import { expect, test } from 'vitest';
import { parsePublish } from '../../src/cli/flags/gateway.js';
import { networksOf } from '../../src/gateway/networks.js';
import { NameTable } from '../../src/gateway/policy/NameTable.js';
import { parseRule, Rules } from '../../src/gateway/policy/Rules.js';
import { IpAddress } from '../../src/wire/IpAddress.js';

const rulesOf = (options) => new Rules(options, networksOf(options, 1500));

/** The address that would be dialled, or null. */
function dialled(options, text, port = 80, names = []) {
  const [rules, address] = [rulesOf(options), IpAddress.parse(text)];
  return rules.permits(address, port, names) ? (rules.resolve(address, port)?.toString() ?? null) : null;
}

const RESTRICTED = [
  ...['127.0.0.1', '127.255.0.9', '0.0.0.0', '0.1.2.3', '169.254.169.254', '::', '::1', 'fe80::1', 'febf::1'],
  ...['::ffff:127.0.0.1', '::ffff:a9fe:a9fe', '::127.0.0.1', '64:ff9b::169.254.0.1', '64:ff9b::127.0.0.1'],
  ...['10.0.2.2', '10.0.2.3', '10.0.2.99', '::ffff:10.0.2.2', 'fd74:6170:6b69::2', 'fd74:6170:6b69::3'],
  ...['224.0.0.1', '255.255.255.255', '10.0.2.255', 'ff02::1'],
];

test.each([{}, { allow: ['*'] }, { allow: ['0.0.0.0/0', '::/0', '10.0.0.0/8', 'evil.test'] }])(
  'the machine and its links are denied in every spelling, with %j',
  (options) => {
    expect(RESTRICTED.filter((text) => dialled(options, text, 80, ['evil.test']) !== null)).toEqual([]);
    expect(['192.0.2.1', '10.0.3.1', '2001:db8::1'].map((text) => dialled(options, text))).not.toContain(null);
  },
);

test('hostLoopback opens the gateway address and no other', () => {
  const open = RESTRICTED.flatMap((text) => (dialled({ hostLoopback: true }, text) === null ? [] : text));
  expect(open).toEqual(['10.0.2.2', 'fd74:6170:6b69::2']);
  expect(dialled({ hostLoopback: true, deny: ['127.0.0.0/8:80'] }, '10.0.2.2')).toBeNull();
});

test.each([
  [{ allow: ['169.254.1.1:80'] }, '169.254.1.1', '169.254.1.1'],
  [{ allow: ['169.254.1.1:81', '*'] }, '169.254.1.1', null],
  [{ allow: ['169.254.0.0/16'], deny: ['169.254.169.254'] }, '169.254.169.254', null],
  [{ allow: ['10.0.2.2'] }, '10.0.2.2', '127.0.0.1'],
  [{ allow: ['[::1]:80'] }, 'fd74:6170:6b69::2', '::1'],
  [{ allow: ['10.0.2.3'] }, '10.0.2.3', null],
  [{ allow: [] }, '192.0.2.1', null],
  [{ allow: [' 192.0.2.77/24:80 '] }, '192.0.2.1', '192.0.2.1'],
  [{ allow: ['[2001:DB8::/32]:80'] }, '2001:db8::1', '2001:db8::1'],
  [{ deny: ['::ffff:192.0.2.0/120'] }, '192.0.2.1', null],
  [{ deny: ['192.0.2.1'] }, '64:ff9b::192.0.2.1', null],
  [{ allow: ['*'], deny: ['*:80'] }, '192.0.2.1', null],
])('with %j, %s is dialled as %s', (options, asked, expected) => {
  expect(dialled(options, asked)).toBe(expected);
});

test('a pattern covers the names under it, and a name with a denied port still resolves', () => {
  const rules = rulesOf({
    allow: ['*.Example.test.:443', '192.0.2.1'],
    deny: ['bad.example.test', 'www.example.test:80'],
  });
  const names = [
    'www.example.test',
    'a.b.example.test',
    'example.test',
    'badexample.test',
    'bad.example.test',
    'example.test.evil',
  ];
  expect(names.filter((name) => rules.permitsName(name))).toEqual(names.slice(0, 2));
});

test.each([
  '',
  '10.1',
  '0x7f000001',
  '2130706433',
  '1.2.3.4/33',
  'a.test:0',
  'a.test:http',
  'a.*.test',
  '*a.test',
  'http://a.test',
  'é.test',
  7,
])('%j is no rule', (text) => expect(() => parseRule(text)).toThrow(/is not a rule/));

test('the table of names forgets the least recently used address, and keeps 16 names for each', () => {
  const table = new NameTable();
  for (let i = 0; i < 20_000; i++) table.add(`n${i}`, ['shared', `a${i}`]);
  expect([table.namesOf('a0'), table.namesOf('a19999'), table.namesOf('shared').length]).toEqual([[], ['n19999'], 16]);
});

test('published ports are read as they are written', () => {
  expect(
    ['2222:22', '0.0.0.0:0:53/UDP', '[::1]:80:8080/tcp'].map((text) => Object.values(parsePublish(text)).join()),
  ).toEqual(['127.0.0.1,2222,22,tcp', '0.0.0.0,0,53,udp', '::1,80,8080,tcp']);
  for (const text of ['22', '1:0', '70000:1', '1.2.3:1:1', '::1:1:1', '1:1/sctp'])
    expect(() => parsePublish(text)).toThrow(/Write it/);
});
