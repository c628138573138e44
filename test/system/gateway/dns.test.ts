import { expect, test } from 'vitest';
import { createHost, startResolver } from '../support/gateway-host.js';
import { CLI, NODE, until } from '../support/namespace.js';

const inGuest = (ns, script, ...flags) => ns.tapkit('run', ...flags, '--', 'sh', '-c', script);

/** Starts one command, and returns a function that makes it run `script` and resolves to the output as one line. */
function repeatInGuest(ns, script) {
  const guest = inGuest(ns, `while read n; do echo $n $(${script}); done`);
  let asked = 0;
  return async () => {
    guest.handle.stdin.write(`${++asked}\n`);
    return (await guest.waitFor(new RegExp(`^${asked} (.*)\n`, 'm')))[1];
  };
}

test("a resolver on the host's loopback answers for any type, over UDP and TCP and both families", async () => {
  const ns = await createHost();
  await ns.sh('echo search example.test >> /etc/resolv.conf');
  const script = `dig +short alias.test; dig +short +tcp AAAA www.example.test; dig +short @fd74:6170:6b69::3 -x 192.0.2.2
    getent hosts www; dig none.test | grep -o 'status: [A-Z]*'; dig 'a\\.b.test' | grep -o 'status: [A-Z]*'`;
  const { stdout } = await inGuest(ns, script).exited;
  expect(stdout).toMatch(
    /^www.example.test.\n192.0.2.1\n2001:db8::1\nother.test.\n2001:db8::1 +www.example.test\nstatus: NXDOMAIN\nstatus: FORMERR\n$/,
  );
});

test('an answer too large for UDP is marked truncated, has the records that fit, and is whole over TCP', async () => {
  const script =
    "for edns in +noedns +edns; do dig $edns +ignore large.test | grep -c 'flags:.* tc'; for mode in +ignore +noignore; do dig $edns $mode +short large.test | grep -c ^198; done; done";
  expect((await inGuest(await createHost(), script).exited).stdout).toBe('1\n30\n100\n1\n74\n100\n');
});

test('an offline host gives SERVFAIL, and the gateway follows its settings when they are rewritten or replaced', async () => {
  const ns = await createHost({ resolver: false });
  await ns.sh('ip link delete out; : > /etc/resolv.conf');
  const ask = repeatInGuest(ns, 'dig +short name.test; dig name.test | grep -o SERVFAIL; cat /etc/resolv.conf');
  expect(await ask()).toBe('SERVFAIL nameserver 10.0.2.3');
  await Promise.all([8, 9].map((n) => startResolver(ns, `127.0.0.${n}`, [`--host-record=name.test,192.0.2.${n}`])));
  await ns.sh('printf "nameserver 127.0.0.7\\nnameserver 127.0.0.8\\n" > /etc/resolv.conf');
  expect(await ask()).toMatch(/^192.0.2.8 /);
  await until(async () => (await ask()) === '192.0.2.8 nameserver 10.0.2.3 options timeout:11');
  await ns.sh('echo nameserver 127.0.0.9 > /etc/new; mv /etc/new /etc/resolv.conf');
  await until(async () => (await ask()) === '192.0.2.9 nameserver 10.0.2.3');
  expect(await ns.sh('cat /etc/resolv.conf')).toBe('nameserver 127.0.0.9\n');
});

test.each([
  ['is rewritten', '', 'echo search example.test >> /etc/resolv.conf'],
  ['is replaced', '', 'echo search example.test > /etc/new; mv /etc/new /etc/resolv.conf'],
  [
    'links to one that is replaced',
    'mkdir /etc/elsewhere; mv /etc/resolv.conf /etc/elsewhere; ln -s elsewhere/resolv.conf /etc',
    'cd /etc/elsewhere; echo search example.test > new; mv new resolv.conf',
  ],
])("a running command gains the machine's new search domain when its file %s", async (_, before, change) => {
  const ns = await createHost();
  await ns.sh(before);
  const ask = repeatInGuest(ns, 'getent hosts www; head -1 /etc/resolv.conf');
  expect(await ask()).toBe('nameserver 10.0.2.3');
  await ns.sh(change);
  await until(async () => (await ask()) === '2001:db8::1 www.example.test nameserver 10.0.2.3');
});

test('--dns names the resolver, a dangling resolv.conf is covered, and denied names never reach a server', async () => {
  const ns = await createHost({ resolver: false });
  await ns.sh('ln -sf /nowhere/resolv.conf /etc/resolv.conf');
  const server = await startResolver(ns, '127.0.0.8', ['--address=/test/192.0.2.8']);
  const flags = ['--dns', '127.0.0.8:53', '--allow', '*.good.test', '--deny', 'bad.good.test', '--flows'];
  const { stdout, stderr } = await inGuest(
    ns,
    'dig +short a.good.test bad.good.test secret.test "\\027[2J.test"',
    ...flags,
  ).exited;
  expect(stdout).toBe('192.0.2.8\n');
  expect(stderr.split('\n').filter((line) => !line.includes('Denied'))).toEqual([
    'dns a.good.test A allowed 192.0.2.8 [--allow *.good.test]',
    'dns bad.good.test A denied [--deny bad.good.test]',
    'dns secret.test A denied',
    'dns \\u{1b}[2j.test A denied',
    '',
  ]);
  await server.waitFor(/a\.good/);
  expect(server.stderr).not.toMatch(/bad|secret/);
});

test("a relay by itself serves the user's names on every address of a stack, and gives up on a silent server", async () => {
  const result = await (await createHost({ resolver: false })).program(async ({ tapkit, sh, require, once }) => {
    const silent = require('node:dgram').createSocket('udp4');
    await once(silent.bind(5353, '127.0.0.1'), 'listening');
    const card = await tapkit.openTap({ hostAddresses: ['10.77.0.1/24'] });
    const stack = await tapkit.createStack(card.interface, { addresses: ['10.77.0.2/24', '10.77.0.3/24'] });
    const hosts = { '*.test': '10.0.0.1', 'Db.test': ['10.0.0.2', 'fd00::2'], '*.deep.test': '10.0.0.3' };
    const relay = await tapkit.startDnsRelay(stack, { hosts, servers: ['127.0.0.1:5353'] });
    const answers = await sh(
      'dig @10.77.0.3 +short +keepopen +tcp x.test dB.test db.test AAAA db.test MX; dig @10.77.0.3 +short a.b.deep.test',
    );
    const failure = await sh("dig @10.77.0.2 +tries=1 elsewhere.invalid | grep -o 'status: [A-Z]*'");
    await Promise.all([card.close(), silent.close()]);
    return [answers, failure, relay.counters()];
  });
  expect(result).toMatchObject([
    '10.0.0.1\n10.0.0.2\nfd00::2\n10.0.0.3\n',
    'status: SERVFAIL\n',
    { served: 5, failed: 1, pending: 0 },
  ]);
});

test("a query that is sent again is passed on once, and a TCP client outwaits the relay's idle timeout", async () => {
  const result = await (await createHost({ resolver: false })).program(async ({ tapkit, require, once }) => {
    const { decode, encode, streamDecode, streamEncode } = require('dns-packet');
    const server = require('node:dgram').createSocket('udp4');
    await once(server.bind(53, '127.0.0.1'), 'listening');
    process.env.RES_OPTIONS = 'timeout:30';
    const clock = new tapkit.ManualClock();
    const cards = tapkit.createPair();
    const [near, far] = await Promise.all(
      cards.map((card, i) => tapkit.createStack(card.interface, { addresses: [`10.0.0.${i + 1}/24`], clock })),
    );
    await tapkit.startDnsRelay(far, { clock });
    const heard = [];
    server.on('message', (bytes, from) => heard.push({ ...decode(bytes), from }));
    const hear = async (name) => {
      while (!heard.some(({ questions }) => questions[0].name === name)) await once(server, 'message');
    };
    const query = (name) => ({ id: 7, questions: [{ name, type: 'A' }] });
    const socket = near.createSocket('udp4');
    for (const name of ['twice.test', 'twice.test', 'last.test']) socket.send(encode(query(name)), 53, '10.0.0.2');
    await hear('last.test');
    const stream = near.connect(53, '10.0.0.2');
    stream.end(streamEncode(query('slow.test')));
    await hear('slow.test');
    clock.advance(20_000);
    const { id, questions, from } = heard.at(-1);
    server.send(encode({ type: 'response', id, questions }), from.port, from.address);
    const answer = Buffer.concat(await stream.toArray());
    await Promise.all([...cards, server].map((each) => each.close()));
    return [heard.map(({ questions }) => questions[0].name), streamDecode(answer).rcode];
  });
  expect(result).toEqual([['twice.test', 'last.test', 'slow.test'], 'NOERROR']);
});

test('a gateway inside a gateway resolves through both', async () => {
  const { stdout } = await inGuest(
    await createHost(),
    `${NODE.join(' ')} ${CLI} run --network 10.0.3.0/24 dig +short other.test`,
  ).exited;
  expect(stdout).toBe('192.0.2.2\n');
});
