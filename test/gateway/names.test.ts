/** A name rule holds by every route to the name. */
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { encode } from 'dns-packet';
import { expect, onTestFinished, test } from 'vitest';
import { HOSTS_FILE } from '../../src/gateway/internals.js';
import { frameMessage } from '../../src/wire/dns.js';
import { startLab } from './lab.js';
import { startWithZone } from './scripted-dns.js';

const [A, B] = ['198.51.100.1', '198.51.100.2'];
const ZONE = {
  'shop.test': A,
  'ads.test': A,
  'tracker.test': B,
  'edge.test': { alias: 'tracker.test' },
  'stats.shop.test': { alias: 'edge.test' },
  'db.corp.test': B,
  'mapped.test': `::ffff:${A}`,
};

function hostsFile(text) {
  const folder = mkdtempSync(join(tmpdir(), 'tapkit-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'hosts'), text);
  return join(folder, 'hosts');
}

test.each(['edge.test', 'tracker.test'])('a denial of %s stops a name that is an alias of it', async (rule) => {
  const lab = await startWithZone(ZONE, { deny: [rule] });
  expect(await lab.resolve('stats.shop.test')).toBe('NXDOMAIN');
  expect(lab.lookups).toMatchObject([{ name: 'stats.shop.test', verdict: 'denied', addresses: [], rule }]);
});

test("a denial of one port of a CNAME's target stops that port, and names its rule", async () => {
  const lab = await startWithZone(ZONE, { deny: ['Tracker.test:80'] });
  expect(await lab.resolve('stats.shop.test')).toBe(B);
  expect([await lab.attempt(80, B), await lab.attempt(81, B)]).toEqual(['ECONNREFUSED', 'connected']);
  expect(lab.ended).toMatchObject([[{ names: ['stats.shop.test'] }, { reason: 'rule', rule: 'Tracker.test:80' }]]);
});

test('an allowed alias lets its target resolve, once it has led there', async () => {
  const lab = await startWithZone(ZONE, { allow: ['stats.shop.test:80'] });
  const answers = [];
  for (const name of ['tracker.test', 'stats.shop.test', 'tracker.test']) answers.push(await lab.resolve(name));
  expect({ answers, asked: lab.asked }).toEqual({
    answers: ['NXDOMAIN', B, B],
    asked: ['stats.shop.test', 'tracker.test'],
  });
  expect([await lab.attempt(80, B), await lab.attempt(81, B)]).toEqual(['connected', 'ECONNREFUSED']);
});

test.each([
  [{ deny: ['db'] }, 'NXDOMAIN', 'connected'],
  [{ deny: ['db:80'] }, B, 'ECONNREFUSED'],
  [{ allow: ['db'] }, B, 'connected'],
  [{ allow: ['corp'] }, 'NXDOMAIN', 'ECONNREFUSED'],
])('under the search list, %j gives db.corp.test %s, and its address is %s', async (rules, answer, outcome) => {
  const lab = await startWithZone(ZONE, { ...rules, dns: { search: ['other.test', 'corp.test'] } });
  expect([await lab.resolve('db.corp.test'), await lab.attempt(80, B)]).toEqual([answer, outcome]);
});

test('an answer with a mapped address names the IPv4 address', async () => {
  const lab = await startWithZone(ZONE, { allow: ['mapped.test'] });
  await lab.resolve('mapped.test', 'AAAA');
  expect(await lab.attempt(80, A)).toBe('connected');
});

test('a denial that stops another host at the same address names its rule', async () => {
  const lab = await startWithZone(ZONE, { deny: ['ads.test:80'] });
  for (const name of ['ads.test', 'shop.test']) await lab.resolve(name);
  await lab.attempt(80, A);
  expect(lab.ended).toMatchObject([[{ names: ['shop.test', 'ads.test'] }, { rule: 'ads.test:80' }]]);
});

test.each([
  ['another port', { port: 8080 }, 'shop.test:8080'],
  ['another address', { address: B }, 'tracker.test:80'],
  ['a denied address', { address: B }, B],
])('a redirection to %s is overruled by a denial', async (_, decision, rule) => {
  const lab = await startWithZone(ZONE, { deny: [rule], policy: () => decision });
  for (const name of ['shop.test', 'tracker.test']) await lab.resolve(name);
  expect(await lab.attempt(80, A)).toBe('ECONNREFUSED');
  expect({ dialled: lab.host.streams, result: lab.ended[0][1] }).toMatchObject({ dialled: [], result: { rule } });
});

test('rules and flows know the names in the hosts file as it is now', async () => {
  const path = hostsFile(`# ${B} db.test\r\n::ffff:${A}\tDB.test. db # cache.test\r\nnonsense db.test\n`);
  const lab = await startLab({ allow: ['db.test', 'cache.test'], [HOSTS_FILE]: path });
  expect([await lab.attempt(80, A), await lab.attempt(80, B)]).toEqual(['connected', 'ECONNREFUSED']);
  expect(lab.gateway.flows()[0].names).toEqual(['db.test', 'db']);
  writeFileSync(path, `${B} cache.test`);
  expect([await lab.attempt(80, A), await lab.attempt(80, B)]).toEqual(['ECONNREFUSED', 'connected']);
});

test('a rule for a name that the hosts file gives the loopback gets a warning', async () => {
  const path = hostsFile(`127.0.0.1 localhost app.test both.test\n${A} both.test\n`);
  const lab = await startLab({ allow: ['app.test:3000', 'both.test', 'localhost'], [HOSTS_FILE]: path });
  expect(lab.warnings).toEqual([
    expect.stringMatching(/^--allow app.test:3000 can never match.*write 127.0.0.1:3000$/),
  ]);
});

test.each([
  ['returns false', (name) => name !== 'shop.test', {}],
  ['throws', (name) => name !== 'shop.test' || JSON.parse('{'), { filterFailed: 1 }],
  ['rejects', (name) => name !== 'shop.test' || Promise.reject(new Error('no list')), { filterFailed: 1 }],
])('a name for which dns.filter %s does not exist, and no server hears of it', async (_, filter, drops) => {
  const lab = await startWithZone(ZONE, { dns: { filter } });
  expect([await lab.resolve('shop.test'), await lab.resolve('ads.test')]).toEqual(['NXDOMAIN', A]);
  expect({ asked: lab.asked, drops: lab.gateway.counters().dns.drops }).toEqual({ asked: ['ads.test'], drops });
});

test('a reply with the wrong id is ignored', async () => {
  const forge = (answer) => [{ ...answer, id: answer.id ^ 1, answers: [{ name: 'shop.test', type: 'A', data: B }] }];
  expect(await (await startWithZone(ZONE, { before: forge })).resolve('shop.test')).toBe(A);
});

test('the relay serves any number of TCP clients, one after another', async () => {
  const lab = await startWithZone(ZONE);
  for (let i = 0; i < 70; i++) {
    const client = lab.dial(53, '10.0.2.3');
    client.socket.end(frameMessage(encode({ questions: [{ name: 'shop.test', type: 'A' }] })));
    await lab.until(() => client.ending !== null);
  }
  expect(lab.gateway.counters().dns).toMatchObject({ allowed: 70 });
});
