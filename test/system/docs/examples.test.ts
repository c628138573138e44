import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { expectExchange } from '../support/bridged-hosts.js';
import { hostsOn } from '../support/machines.js';
import { createNamespace, ROOT } from '../support/namespace.js';
import { expectNoChecksumErrors, wiredHosts } from '../support/wired-hosts.js';

async function startExample(ns, name, args = [], environment = []) {
  const child = ns.start(['env', ...environment, process.execPath, `examples/${name}.js`, ...args]);
  await child.waitFor(/\n/);
  return child;
}

async function stop(child) {
  const ended = await child.stop();
  expect(ended).toMatchObject({ status: 0, stderr: '' });
  return ended.stdout;
}

async function serve(host, ...ports) {
  const source = `for (const port of [${ports}]) http.createServer((_, r) => r.end(Buffer.alloc(2e7, 'tap'))).listen(port, () => console.log(port))`;
  await host.start([process.execPath, '-e', source]).waitFor(new RegExp(ports.at(-1)));
}

const download = async (host, url) =>
  (await host.run(`curl -s --noproxy '*' --connect-timeout 1 -m 20 ${url} | md5sum`)).stdout;
const md5 = async (host, command) => host.sh(`${command} | md5sum`);
const BODY = "yes tap | tr -d '\\n' | head -c 20000000";

test.each(['forwarder', 'firewall', 'rewriter'])('%s.js is under 40 lines', (name) => {
  expect(
    readFileSync(join(ROOT, `examples/${name}.js`), 'utf8')
      .trimEnd()
      .split('\n').length,
  ).toBeLessThan(40);
});

test('forwarder.js carries TCP and UDP', async () => {
  const ns = await createNamespace();
  const forwarder = await startExample(ns, 'forwarder');
  await expectExchange(await hostsOn(ns, ['tap0', 'tap1']), '10.77.0.1', '10.77.0.2');
  await stop(forwarder);
});

test('firewall.js lets in pings, port 80 and replies, and nothing else', async () => {
  const ns = await createNamespace();
  const firewall = await startExample(ns, 'firewall');
  const [outside, inside] = await hostsOn(ns, ['outside', 'inside']);
  await Promise.all([serve(inside, 80, 81), serve(outside, 82)]);
  await outside.sh('ping -c 1 -w 20 10.77.0.2');
  const [whole, nothing] = [await md5(ns, BODY), await md5(ns, 'true')];
  const results = [
    download(outside, '10.77.0.2:80'),
    download(outside, '10.77.0.2:81'),
    download(inside, '10.77.0.1:82'),
  ];
  expect(await Promise.all(results)).toEqual([whole, nothing, whole]);
  expect(await stop(firewall)).toMatch(/[1-9]\d* frames dropped/);
});

test('rewriter.js moves a server to another address and port, and keeps offloads', async () => {
  const [ns, front, back] = await Promise.all([0, 1, 2].map(createNamespace));
  const rewriter = await startExample(ns, 'rewriter');
  for (const [host, device, address] of [
    [front, 'front', '10.1.0.2'],
    [back, 'back', '10.2.0.2'],
  ]) {
    await ns.sh(`ip link set ${device} netns ${host.pid}`);
    await host.sh(
      `ip address add ${address} dev ${device} && ip link set ${device} up && ip route add default dev ${device}`,
    );
  }
  await serve(back, 8080);
  expect(await download(front, '203.0.113.1')).toBe(await md5(ns, BODY));
  const { bytes, packets } = JSON.parse(await front.sh('ip -s -j link show front'))[0].stats64.rx;
  expect(bytes / packets).toBeGreaterThan(3000);
  await expectNoChecksumErrors([front, back]);
  await stop(rewriter);
});

async function startTunnel(name, keys = []) {
  const hosts = await wiredHosts();
  const start = (i) => {
    const addresses = [`10.88.0.${i + 1}/24`, `192.0.2.${i + 1}`, `192.0.2.${2 - i}`];
    return startExample(hosts[i], name, addresses, keys.length > 0 ? [`TUNNEL_KEY=${keys[i].repeat(64)}`] : []);
  };
  return { hosts, start, ends: [await start(0), await start(1)] };
}

test('udp-tunnel.js carries TCP and UDP', async () => {
  const { hosts, ends } = await startTunnel('udp-tunnel');
  await expectExchange(hosts, '10.88.0.1', '10.88.0.2');
  for (const end of ends) await stop(end);
});

test('encrypted-tunnel.js carries TCP and UDP, hides them, and repeats no nonce across a restart', async () => {
  const { hosts, ends, start } = await startTunnel('encrypted-tunnel', ['a', 'a']);
  await expectExchange(hosts, '10.88.0.1', '10.88.0.2');
  const filter = 'src 192.0.2.1 and udp and greater 200';
  const dump = hosts[1].start(['tshark', '-i', 'wire', '-f', filter, '-c', '4', '-T', 'fields', '-e', 'udp.payload']);
  await dump.waitFor(/Capture started/);
  for (const restart of [true, false]) {
    await hosts[0].sh('ping -c 2 -i 0.05 -w 20 -s 200 -p cafe 10.88.0.2');
    await stop(ends[0]);
    if (restart) ends[0] = await start(0);
  }
  const datagrams = (await dump.exited).stdout.trim().split('\n');
  const distinct = (digits) => new Set(datagrams.map((hex) => hex.slice(0, digits))).size;
  expect([distinct(32), distinct(56), datagrams.join().includes('cafecafe')]).toEqual([2, 4, false]);
  expect(await stop(ends[1])).toMatch(/\n0 datagrams refused/);
});

test('encrypted-tunnel.js refuses a peer with another key', async () => {
  const { hosts, ends } = await startTunnel('encrypted-tunnel', ['a', 'b']);
  expect((await hosts[0].run('ping -c 2 -i 0.05 -W 0.2 10.88.0.2')).status).toBe(1);
  expect(await stop(ends[1])).toMatch(/\n[1-9]\d* datagrams refused/);
});

test('v86-relay.js joins pages of its origin to Linux and to each other, on the loopback only', async () => {
  const ns = await createNamespace();
  const relay = await startExample(ns, 'v86-relay', ['http://localhost:8000/']);
  expect(await ns.sh('ss -Hltn')).toMatch(/^LISTEN +\d+ +\d+ +127.0.0.1:8086 .*\n$/);
  const result = await ns.program(async ({ tapkit, require, once }) => {
    const { WebSocket } = require('ws');
    const dial = (origin) => new WebSocket('ws://127.0.0.1:8086/', { origin });
    const refusals = [];
    for (const origin of ['http://localhost:8001', 'http://localhost:8000.other.test', undefined]) {
      refusals.push((await once(dial(origin), 'error'))[0].message.slice(-3));
    }
    const guests = [];
    for (const address of ['10.77.0.2/24', '10.77.0.3/24']) {
      const socket = dial('http://localhost:8000');
      await once(socket, 'open');
      for (const junk of ['text', Buffer.alloc(3), Buffer.alloc(1520)]) socket.send(junk);
      const cable = tapkit.createPair();
      const frames = tapkit.createFrameStream(cable[0].interface).on('data', (frame) => socket.send(frame));
      socket.on('message', (frame) => frames.write(frame));
      guests.push({ socket, stack: await tapkit.createStack(cable[1].interface, { addresses: [address] }) });
    }
    const replies = [await guests[0].stack.ping('10.77.0.1'), await guests[0].stack.ping('10.77.0.3')];
    for (const { socket, stack } of guests) {
      await stack.close();
      socket.close();
    }
    return { refusals, replies: replies.map(({ address }) => address) };
  });
  expect(result).toEqual({ refusals: ['403', '403', '403'], replies: ['10.77.0.1', '10.77.0.3'] });
  await stop(relay);
});
