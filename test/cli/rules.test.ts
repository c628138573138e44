/** Rule files, the recorder and the summary of denials. */
import { describe, expect, test } from 'vitest';
import { escapeControls } from '../../src/cli/escapes.js';
import { parseAllowFile } from '../../src/cli/rules/allow-file.js';
import { DenialSummary } from '../../src/cli/rules/DenialSummary.js';
import { RuleRecorder } from '../../src/cli/rules/RuleRecorder.js';
import { datagram } from '../gateway/packets.js';
import { startWithZone } from '../gateway/scripted-dns.js';

const [A, B, C] = ['198.51.100.1', '198.51.100.2', '198.51.100.3'];

describe('a rule file', () => {
  const TEXT = '# für den Build\n\n  A.test:443/TCP\t# why\n192.0.2.0/24#x\n*.b.test\u00a0';
  const utf16 = (text) => Buffer.from(text, 'utf16le');

  test.each([
    ['plain', Buffer.from(TEXT)],
    ['CRLF and a byte order mark', Buffer.from(`\ufeff${TEXT.replaceAll('\n', '\r\n')}\r\n\x1a`)],
    ['CR', Buffer.from(TEXT.replaceAll('\n', '\r'))],
    ['a comment in Latin-1', Buffer.from(TEXT.trimEnd(), 'latin1')],
    ['UTF-16', utf16(`\ufeff${TEXT}`)],
    ['UTF-16 without a mark', utf16(TEXT)],
    ['big-endian UTF-16', utf16(`\ufeff${TEXT}`).swap16()],
  ])('is read as %s', (_, bytes) => {
    expect(parseAllowFile(bytes)).toEqual(['A.test:443/TCP', '192.0.2.0/24', '*.b.test']);
  });

  test.each([
    ['a.test\r\n\r\nb.test c.test', /^Line 3: .*give b.test and c.test as rules of their own$/],
    ['--allow a.test', /^Line 1: .*write it as a.test$/],
    ['\x1b[2J', /^Line 1: "\\u\{1b\}\[2J"/],
  ])('with %j is refused by its line', (text, message) => {
    expect(() => parseAllowFile(Buffer.from(text))).toThrow(message);
  });
});

test('JSON for a terminal has no 8-bit control, and means the same', () => {
  const json = escapeControls(JSON.stringify('\u009b2J\u202eé'));
  expect([json, JSON.parse(json)]).toEqual(['"\\u009b2J\\u202eé"', '\u009b2J\u202eé']);
});

test('the recorded rules allow the same run, and no more', async () => {
  const zone = { 'b.test': A, 'a.test': A, 'ssh.test': A, '*': B, localhost: B, '_srv.test': { text: 'x' } };
  const work = async (lab) => {
    const seen = [];
    for (const name of ['b.test', 'a.test', 'gone.test']) seen.push(await lab.resolve(name));
    seen.push(await lab.attempt(443, A), await lab.resolve('ssh.test'), await lab.attempt(22, A));
    seen.push(`${await lab.resolve('_srv.test', 'TXT')}`, await lab.attempt(80, '10.0.2.2'));
    for (const name of ['*', 'localhost']) await lab.resolve(name);
    seen.push(await lab.attempt(80, B), await lab.attempt(80, '2001:db8::1'));
    await (await lab.udp()).say('x', 123, C);
    return [...seen, lab.host.sockets.length];
  };
  const first = await startWithZone(zone, { hostLoopback: true, deny: ['*:25'] });
  const recorder = RuleRecorder.of(first.gateway, 'unused', null);
  const seen = await work(first);
  await first.attempt(25, C);
  expect(`${recorder}`.split('\n')).toEqual([
    '127.0.0.1:80/tcp',
    `${B}:80/tcp`,
    `${C}:123/udp`,
    '[2001:db8::1]:80/tcp',
    '_srv.test:53/udp  # only looked up',
    'a.test:443/tcp',
    'b.test:443/tcp',
    'ssh.test:22/tcp',
    '',
  ]);
  await first.close();
  const second = await startWithZone(zone, { allow: parseAllowFile(Buffer.from(`${recorder}`)) });
  expect(await work(second)).toEqual(seen);
  expect([await second.attempt(123, C), second.warnings]).toEqual(['ECONNREFUSED', []]);
});

describe('the summary', () => {
  async function summarize(options, work) {
    const all = { ...options, dns: { search: ['a.lan', 'b.lan'] } };
    const lab = await startWithZone({ 'www.test': A, 'db.b.lan': B, 'db.prod.b.lan': B }, all);
    const summary = new DenialSummary(lab.gateway, all);
    await work(lab);
    await lab.gateway.close();
    return summary.lines();
  }
  const add = (host, rule = host) => `Denied ${host}; to let it through, add --allow ${rule}`;

  test.each([
    ['a name that is tried first', ['x.test', 'x.test.a.lan', 'x.test.b.lan'], [add('x.test')]],
    ['a name that is tried last', ['x.a.lan', 'x.b.lan', 'x', 'x'], [add('x')]],
    ['a name in the search domain', ['db.a.lan', 'db.a.lan.a.lan', 'db.b.lan'], [add('db.a.lan')]],
    ['a name that a later domain has', ['db.a.lan', 'db.b.lan'], []],
    ['a name with a dot that a domain has', ['db.prod', 'db.prod.a.lan', 'db.prod.b.lan'], []],
    ['a reverse lookup', ['1.2.0.192.in-addr.arpa'], []],
    ['a name that is no rule', ['\x1b[2J', '*'], ['Denied \\u{1b}[2j', 'Denied *']],
  ])('has no noise from %s', async (_, names, lines) => {
    const work = async (lab) => {
      for (const name of names) await lab.resolve(name);
    };
    expect(await summarize({ allow: ['db.b.lan', 'db.prod.b.lan'] }, work)).toEqual(lines);
  });

  test('has each host once, with the rule that denied it and the rules that it lacks', async () => {
    const lines = await summarize({ allow: ['www.test:443'], deny: ['*:25'] }, async (lab) => {
      await lab.resolve('www.test');
      for (const port of [443, 80, 80, 25]) await lab.attempt(port, A);
      lab.inject(datagram(1000, A, 80, 'x'));
      await lab.attempt(80, '2001:db8::1');
    });
    expect(lines).toEqual([
      'Denied www.test by --deny *:25; to let it through, add --allow www.test:80/tcp --allow www.test:80/udp',
      add('2001:db8::1', "'[2001:db8::1]:80/tcp'"),
    ]);
  });

  test('advises no first --allow that would deny all else', async () => {
    const work = (lab) => lab.attempt(80, '10.0.2.2');
    expect(await summarize({ deny: ['x.test'] }, work)).toEqual([
      'Denied 127.0.0.1; to let it through, add --host-loopback',
    ]);
  });

  test('without rules, names the loopback and no other restricted address', async () => {
    const work = (lab) => lab.attempt(80, '169.254.0.1').then(() => lab.attempt(80, '10.0.2.2'));
    expect(await summarize({}, work)).toEqual([expect.stringMatching(/^Denied 127.0.0.1;/)]);
  });

  test('blames no rule for a name that does not exist', async () => {
    const work = async (lab) => {
      for (const name of ['gone.test', 'gone.test.a.lan', 'db.a.lan', 'db']) await lab.resolve(name);
    };
    expect(await summarize({ deny: ['*.a.lan'] }, work)).toEqual(['Denied db.a.lan by --deny *.a.lan']);
  });

  test('is short', async () => {
    const lines = await summarize({ allow: [] }, async (lab) => {
      for (let i = 0; i < 25; i++) await lab.resolve(`n${i}.test`);
    });
    expect(lines.slice(19)).toEqual([add('n19.test'), 'Denied 5 more names and addresses; --flows lists them all']);
  });
});
