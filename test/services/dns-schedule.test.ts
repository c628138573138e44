/** Whom a question is put to, and when, on the manual clock. */
import { EventEmitter } from 'node:events';
import { expect, test } from 'vitest';
import { ManualClock } from '../../src/index.js';
import { parseResolvConf } from '../../src/services/dns/resolv-conf.js';
import { givenSchedule, machineSchedule, optionsBehindRelay } from '../../src/services/dns/schedule.js';
import { ask } from '../../src/sockets/dns/ask.js';
import { addressQuery, buildAnswer, codeOfAnswer, DnsCode, parseQuery } from '../../src/wire/dns.js';

const conf = (servers, options = '') =>
  parseResolvConf(`${servers.map((number) => `nameserver 192.0.2.${number}\n`).join('')}options ${options}`);

/** Resolves to each question as SERVER@SECOND, and the outcome. A server without an entry in `replies` is silent. */
async function follow(schedule, replies = {}) {
  const clock = new ManualClock();
  const began = clock.now();
  const log = [];
  const note = (what) => log.push(`${what}@${(clock.now() - began) / 1000}`);
  let open = 0;
  const createSocket = () => {
    const socket = new EventEmitter();
    let number = '';
    open++;
    return Object.assign(socket, {
      connect(_, address, connected) {
        number = address.split('.')[3];
        connected();
      },
      send(message) {
        note(number);
        if (replies[number] === undefined) return;
        const [seconds, code] = replies[number];
        clock.createTimer(() => socket.emit('message', buildAnswer(parseQuery(message), code))).arm(seconds * 1000);
      },
      close: () => open--,
    });
  };
  let ended = false;
  ask({ clock, createSocket }, schedule, addressQuery('name.test', 4))
    .then(
      (answer) => note(`code ${codeOfAnswer(answer)}`),
      ({ code }) => note(code),
    )
    .then(() => (ended = true));
  for (let step = 0; step < 1000 && !ended; step++) {
    clock.advance(500);
    await new Promise(setImmediate);
  }
  expect(open).toBe(0);
  return log.join(' ');
}

test.each([
  [[1], '', '1@0 1@5 ETIMEOUT@10'],
  [[1, 2], '', '1@0 2@5 1@10 2@15 ETIMEOUT@20'],
  [[1, 2, 3], 'attempts:1', '1@0 2@5 3@8 ETIMEOUT@14'],
  [[1], 'timeout:1 timeout:15 attempts:3', '1@0 1@15 1@30 ETIMEOUT@45'],
  [[1], 'timeout:99 attempts:99', '1@0 1@30 1@60 1@90 1@120 ETIMEOUT@150'],
  [[1, 2, 3], 'timeout:0 attempts:0', '1@0 2@1 3@2 ETIMEOUT@3'],
])('the silent servers %j with the options "%s" are asked in turn', async (servers, options, expected) => {
  expect(await follow(machineSchedule(conf(servers, options)))).toBe(expected);
});

test.each([
  ['a slow first server is waited for', { 1: [4.5, DnsCode.NoError], 2: [0.5, DnsCode.NoSuchName] }, '1@0 code 0@4.5'],
  ['a denial is final', { 1: [0.5, DnsCode.NoSuchName] }, '1@0 code 3@0.5'],
  ['a late answer counts', { 1: [6, DnsCode.NoError] }, '1@0 2@5 code 0@6'],
  ['a server that fails is left at once, and for good', { 1: [1, DnsCode.ServerFailure] }, '1@0 2@1 2@6 code 2@11'],
  [
    "a late failure does not shorten the next server's turn",
    { 1: [6, DnsCode.ServerFailure] },
    '1@0 2@5 2@10 code 2@15',
  ],
])('%s', async (_, replies, expected) => {
  expect(await follow(machineSchedule(conf([1, 2])), replies)).toBe(expected);
});

test('with rotate, each question begins at the next server', () => {
  const first = (options) => [0, 1, 2].map((n) => machineSchedule(conf([1, 2], options), n).turns[0].server.address);
  expect(first('rotate')).toEqual(['192.0.2.1', '192.0.2.2', '192.0.2.1']);
  expect(first('')).toEqual(['192.0.2.1', '192.0.2.1', '192.0.2.1']);
});

test('servers that the user names get a second each, and four in all', async () => {
  expect(await follow(givenSchedule(['192.0.2.1', '192.0.2.2']))).toBe('1@0 2@1 1@2 2@3 ETIMEOUT@4');
});

test.each([
  [[1], 'ndots:2 timeout:1', undefined, 'ndots:2 timeout:1'],
  [[1, 2], 'timeout:1 ndots:2', undefined, 'ndots:2 timeout:3'],
  [[1, 2, 3], 'timeout:20', undefined, 'timeout:30'],
  [[1, 2], '', ['192.0.2.8', '192.0.2.9'], ''],
  [[1], 'timeout:1', ['192.0.2.8', '192.0.2.9'], 'timeout:3'],
])('a guest waits until the relay has tried %j with "%s", or else %j', (servers, options, given, expected) => {
  expect(optionsBehindRelay(conf(servers, options), given).join(' ')).toBe(expected);
});
