/** The rules by themselves: nothing here opens a socket. */
import { expect, test } from 'vitest';
import { parsePublish } from '../../src/cli/flags/gateway.js';
import { networksOf } from '../../src/gateway/networks.js';
import { adviceOn } from '../../src/gateway/policy/advice.js';
import { NameTable } from '../../src/gateway/policy/NameTable.js';
import { Rules } from '../../src/gateway/policy/Rules.js';
import { parseRule } from '../../src/gateway/policy/rule.js';
import { IpAddress } from '../../src/wire/IpAddress.js';

const rulesOf = (options, names = []) => new Rules(options, networksOf(options, 1500), () => names);

/** The address that would be dialled, or null. */
function dialled(options, text, port = 80, names = [], protocol = 'tcp') {
  const [rules, request] = [rulesOf(options, names), { protocol, address: IpAddress.parse(text), port }];
  return rules.judge(request).allowed ? (rules.resolve(request)?.toString() ?? null) : null;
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
  [{ allow: ['localhost:80'] }, '10.0.2.2', '127.0.0.1'],
  [{ allow: ['LocalHost'] }, 'fd74:6170:6b69::2', '::1'],
  [{ hostLoopback: true, deny: ['localhost'] }, '10.0.2.2', null],
  [{ allow: ['10.0.2.0/24'] }, '10.0.2.2', null],
  [{ allow: ['fd74:6170:6b69::/64'] }, 'fd74:6170:6b69::2', null],
  [{ allow: ['127.0.0.1:80'], deny: ['10.0.0.0/8'] }, '10.0.2.2', '127.0.0.1'],
  [{ hostLoopback: true, deny: ['fc00::/7'] }, 'fd74:6170:6b69::2', '::1'],
  [{ hostLoopback: true, deny: ['10.0.2.2'] }, '10.0.2.2', null],
  [{ hostLoopback: true, allow: ['a.test'] }, '10.0.2.2', null],
  [{ hostLoopback: true, allow: ['10.0.0.0/8'] }, '10.0.2.2', '127.0.0.1'],
  [{ allow: ['127.0.0.1/udp', '*'] }, '10.0.2.2', null],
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
    deny: ['bad.example.test', 'www.example.test:80', 'a.b.example.test/udp'],
  });
  const names = [
    'www.example.test',
    'a.b.example.test',
    'example.test',
    'badexample.test',
    'bad.example.test',
    'example.test.evil',
  ];
  expect(names.filter((name) => rules.judgeName([name], []).allowed)).toEqual(names.slice(0, 2));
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
  '--',
  '--flows',
  'a.test/icmp',
  '/tcp',
  7,
])('%j is no rule', (text) => expect(() => parseRule(text)).toThrow(/is not a rule/));

test.each([
  ['192.0.2.1', ['tcp', 'udp', 'icmp']],
  ['192.0.2.1:80', ['tcp', 'udp']],
  ['192.0.2.0/24/TCP', ['tcp']],
  ['a.test:80/udp', ['udp']],
  ['*/udp', ['udp']],
])('%s matches %j', (rule, protocols) => {
  const passing = (options) =>
    ['tcp', 'udp', 'icmp'].filter((each) => dialled(options, '192.0.2.1', each === 'icmp' ? 0 : 80, ['a.test'], each));
  expect(passing({ allow: [rule] })).toEqual(protocols);
  expect(passing({ deny: [rule] })).toHaveLength(3 - protocols.length);
});

test.each([
  ['https://user@A.test/path', 'a.test:443'],
  ['postgres://db.test:5432/x', 'db.test:5432'],
  ['git@a.test:me/x.git', 'a.test:22'],
  ['.a.test', '*.a.test'],
  ['*a.test', '*.a.test'],
  ['10.1.*.*:80', '10.1.0.0/16:80'],
  ['443', '*:443'],
  [':53/udp', '*:53/udp'],
  ['a.test:https', 'a.test:443'],
  ['a.test:*', 'a.test'],
  ['a.test/443', 'a.test:443'],
  ['a.test/tcp:80', 'a.test:80/tcp'],
  ['tcp:a.test:80', 'a.test:80/tcp'],
  ['10.0.0.0:80/8', '10.0.0.0/8:80'],
  ['"a.test",', 'a.test'],
  ['bücher.test', 'xn--bcher-kva.test'],
])('%s is refused with the spelling %s', (text, right) => {
  expect(() => parseRule(text)).toThrow(`is not a rule; write it as ${right}`);
});

const adviceFor = (options) =>
  adviceOn({ rules: rulesOf(options), options, networks: networksOf(options, 1500), hosts: null });

test.each([
  [{ allow: ['10.0.2.0/24:80'] }, /never match.*write 127.0.0.1:80;.*--network/],
  [{ deny: ['10.0.2.3'] }, /^--deny 10.0.2.3 can never match/],
  [{ allow: ['127.0.0.53:53/udp'] }, /never match.*Write 127.0.0.1:53\/udp$/],
  [{ allow: ['224.0.0.251'] }, /multicasts are not relayed/],
  [{ allow: ['2001:db8::1'], network6: false }, /no IPv6/],
  [{ allow: ['a.b.test:443'], deny: ['*.b.test'] }, /never match, since --deny \*.b.test covers it/],
  [{ allow: ['192.0.2.1'], deny: ['*'] }, /never match, since --deny \* covers it/],
  [{ deny: ['0.0.0.0:25'] }, /write 0.0.0.0\/0:25$/],
  [{ deny: ['192.0.2.7/24'] }, /all of 192.0.2.0\/24.*write 192.0.2.7$/],
  [{ allow: ['::1:8080'] }, /write \[::1\]:8080$/],
  [{ deny: ['192.168.1.x'] }, /like 192.168.1.0\/24$/],
  [{ allow: ['build.rules'] }, /use --allow-file$/],
  [{ deny: ['udp:443'] }, /write \*:443\/udp$/],
  [{ hostLoopback: true, allow: ['a.test'] }, /--host-loopback opens nothing.*--allow 127.0.0.1/],
])('%j gets a warning', (options, message) => {
  expect(adviceFor(options)).toEqual([expect.stringMatching(message)]);
});

test.each([
  { allow: ['*', '0.0.0.0/0', '::/0', '10.0.0.0/8', '10.0.2.2:80', 'localhost', '[::1]:80', 'db', 'constructor'] },
  { allow: ['*.test', 'a.test:80'], deny: ['a.test:81', 'a.test/udp', '224.0.0.0/4', '127.0.0.0/8', '10.0.0.0/8'] },
  { hostLoopback: true, allow: ['127.0.0.1:80'] },
  { hostLoopback: true, allow: ['db.test'], dns: { hosts: { 'db.test': '10.0.2.2' } } },
])('%j gets none', (options) => expect(adviceFor(options)).toEqual([]));

test('the table of names forgets the least recently used address, and keeps 16 names for each', () => {
  const table = new NameTable();
  for (let i = 0; i < 20_000; i++) table.add({ name: `n${i}`, synonyms: [] }, ['shared', `a${i}`]);
  expect([table.allNames('a0'), table.allNames('a19999'), table.allNames('shared').length]).toEqual([
    [],
    ['n19999'],
    16,
  ]);
});

test('published ports are read as they are written', () => {
  expect(
    ['2222:22', '0.0.0.0:0:53/UDP', '[::1]:80:8080/tcp'].map((text) => Object.values(parsePublish(text)).join()),
  ).toEqual(['127.0.0.1,2222,22,tcp', '0.0.0.0,0,53,udp', '::1,80,8080,tcp']);
  for (const text of ['22', '1:0', '70000:1', '1.2.3:1:1', '::1:1:1', '1:1/sctp'])
    expect(() => parsePublish(text)).toThrow(/Write it/);
});
