/** The C library, under each resolv.conf and hosts file, finds the same with `tapkit run` as without it. */
import { expect, test } from 'vitest';
import { createHost } from '../support/gateway-host.js';

/** Name servers with different habits. Each answers with the address 192.0.2.N for its own number N. */
async function serve({ require, once }) {
  const { decode, encode, streamDecode, streamEncode } = require('dns-packet');
  const answer = ({ id, questions }, number, code = 0) => {
    const { name, type } = questions[0];
    const isKnown = name === 'wiki.corp.test';
    const answers = code === 0 && isKnown && type === 'A' ? [{ name, type, data: `192.0.2.${number}` }] : [];
    return { type: 'response', id, flags: 0x180 | (code || (isKnown ? 0 : 3)), questions, answers };
  };
  const overUdp = (address, number, { delay = 0, code = 0, silent = false } = {}) => {
    const socket = require('node:dgram').createSocket(address.includes(':') ? 'udp6' : 'udp4');
    socket.on('message', (query, from) => {
      const reply = encode(answer(decode(query), number, code));
      if (!silent) setTimeout(() => socket.send(reply, from.port, from.address), delay);
    });
    return once(socket.bind(53, address), 'listening');
  };
  const overTcp = require('node:net').createServer((client) => {
    client.on('data', (query) => client.write(streamEncode(answer(streamDecode(query), 16)))).on('error', () => {});
  });
  await Promise.all([
    overUdp('127.0.0.11', 11),
    overUdp('127.0.0.12', 12, { delay: 1500 }),
    overUdp('127.0.0.13', 13, { silent: true }),
    overUdp('127.0.0.14', 14, { code: 2 }),
    overUdp('127.0.0.15', 15, { code: 3 }),
    once(overTcp.listen(53, '127.0.0.16'), 'listening'),
    overUdp('fe80::53%out', 17),
  ]);
  console.log('ready');
}

const [PROMPT, SLOW, SILENT, FAILING, DENYING, TCP_ONLY, ABSENT] = [11, 12, 13, 14, 15, 16, 99].map(
  (number) => `nameserver 127.0.0.${number}`,
);

/** What the file has, its lines, the number of the server whose answer counts, the name if it is another, and /etc/hosts. */
const FILES = [
  ['a slow server before one that denies the name', [SLOW, DENYING], 12],
  ['a server that denies the name before one that knows it', [DENYING, PROMPT], null],
  ['an absent and a failing server before a good one', [ABSENT, FAILING, PROMPT], 11],
  ['a good server in fourth place', [ABSENT, ABSENT, ABSENT, PROMPT], null],
  ['a silent first server and one short attempt', [SILENT, PROMPT, 'options timeout:1 attempts:1'], 11],
  ['a server that answers in the second attempt', [SLOW, 'options timeout:1'], 12],
  ['use-vc and a server without UDP', [ABSENT, TCP_ONLY, 'options use-vc'], 16],
  ['a link-local server on a named device', ['nameserver fe80::53%out'], 17],
  ['a link-local server on a numbered device', ['nameserver fe80::53%$index'], 17],
  ['a search list', [PROMPT, 'search other.test corp.test'], 11, 'wiki'],
  ['a search list that a later line replaces', [PROMPT, 'search corp.test', 'domain other.test'], null, 'wiki'],
  ['a hosts file that overrules the server', [PROMPT], 21, 'wiki.corp.test', '192.0.2.21 wiki.corp.test'],
  ['a hosts file with an alias in capitals', [ABSENT], 22, 'db', '192.0.2.22\tdb.corp.test DB # old'],
  ['a hosts file whose line is a comment', [PROMPT], 11, 'wiki.corp.test', '# 192.0.2.21 wiki.corp.test'],
  ['a hosts file that the search list skips', [PROMPT, 'search corp.test'], 11, 'wiki', '192.0.2.21 wiki.corp.test'],
  ['a hosts file with only IPv6 for the name', [PROMPT], 11, 'wiki.corp.test', '2001:db8::21 wiki.corp.test'],
];

test('a command finds the addresses that it finds without tapkit', async () => {
  const ns = await createHost({ resolver: false });
  await ns.sh('ip address add fe80::53/64 dev out nodad');
  await ns.startProgram(serve).waitFor(/ready/);
  const addressIn = ({ stdout }) => stdout.split(' ')[0];
  for (const [what, lines, number, name = 'wiki.corp.test', hosts = ''] of FILES) {
    await ns.sh(`index=$(ip -o link show out | cut -d: -f1); echo "${lines.join('\n')}" > /etc/resolv.conf`);
    await ns.sh(`echo '${hosts}' > /etc/hosts`);
    const lookup = ['getent', 'ahostsv4', name];
    // A rule for the name as the program gives it changes nothing.
    const runs = [
      ns.start(lookup),
      ns.tapkit('run', '--', ...lookup),
      ns.tapkit('run', '--allow', name, '--', ...lookup),
    ];
    const found = await Promise.all(runs.map(({ exited }) => exited));
    const expected = number === null ? '' : `192.0.2.${number}`;
    expect.soft(found.map(addressIn), what).toEqual([expected, expected, expected]);
  }
}, 60_000);
