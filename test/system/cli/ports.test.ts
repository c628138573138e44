import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { expectExchange } from '../support/bridged-hosts.js';
import { hostsOn, lastEvent, readyEvent } from '../support/machines.js';
import { createNamespace, temporaryFolder, until } from '../support/namespace.js';

async function bridgeOn(ns, ...args) {
  const child = ns.tapkit('bridge', ...args, '--json');
  return Object.assign(child, { ready: await readyEvent(child) });
}

test.each(['unix', 'tcp'])('two bridges talk over %s, and again after either has been killed', async (kind) => {
  const ns = await createNamespace();
  const path = join(temporaryFolder(), 'wire');
  const port = kind === 'unix' ? `unix:${path}` : 'tcp:[::1]:5000';
  const ends = [
    ['a0', `${port},listen`],
    ['b0', port],
  ];
  const bridges = [await bridgeOn(ns, ...ends[0]), await bridgeOn(ns, ...ends[1])];
  const hosts = await hostsOn(ns, ['a0', 'b0']);
  await expectExchange(hosts, '10.77.0.1', '10.77.0.2');
  for (const [i, [device]] of ends.entries()) {
    await bridges[i].stop('SIGKILL');
    await until(async () => (await hosts[i].run(`ip link show ${device}`)).status !== 0);
    bridges[i] = await bridgeOn(ns, ...ends[i]);
    await ns.sh(`ip link set ${device} netns ${hosts[i].pid}`);
    await hosts[i].sh(`ip address add 10.77.0.${i + 1}/24 dev ${device} && ip link set ${device} up`);
    await hosts[i].sh(`ping -c 1 -i 0.1 -w 20 10.77.0.${2 - i}`);
  }
  for (const bridge of bridges) {
    const ended = await bridge.stop();
    expect([ended.status, lastEvent(ended).pool.inUse.mbufs]).toEqual([0, 0]);
  }
  expect(existsSync(path)).toBe(false);
});

test('a listener takes the peer that waits when its own leaves, or breaks the framing', async () => {
  const ns = await createNamespace();
  const bridge = await bridgeOn(ns, 'tcp:127.0.0.1:5000,listen', 'udp:127.0.0.1:5001,local=127.0.0.1:5002');
  const order = await ns.program(async ({ require, once, until }) => {
    const seen = [];
    const sink = require('node:dgram').createSocket('udp4', (frame) => seen.push(frame[14]));
    await once(sink.bind(5001), 'listening');
    const peers = [];
    for (const id of [1, 2, 3]) {
      peers.push(
        require('node:net')
          .connect(5000, '127.0.0.1')
          .on('error', () => {}),
      );
      await once(peers.at(-1), 'connect');
      peers.at(-1).write(Buffer.from(`0000000fffffffffffff02000000000188b50${id}`, 'hex'));
    }
    await until(() => seen.length === 1);
    seen.push('ends');
    peers[0].end();
    await until(() => seen.length === 3);
    seen.push('breaks');
    peers[1].write(Buffer.alloc(4, 0xff));
    await until(() => seen.length === 5);
    for (const peer of peers) peer.destroy();
    sink.close();
    return seen;
  });
  expect(order).toEqual([1, 'ends', 2, 'breaks', 3]);
  const ended = await bridge.stop();
  expect(lastEvent(ended).interfaces[0]).toMatchObject({ name: 'stream0', drops: { badLength: 1 } });
  expect(ended.stderr).toMatch(/announced a frame of 4294967295 bytes/);
});

test('the new ports show in the ready line, ioreg, stats and a capture', async () => {
  const ns = await createNamespace();
  const folder = temporaryFolder();
  const ports = [
    `unix:${folder}/wire,listen`,
    'udp:127.0.0.1:5001,local=127.0.0.1:5002',
    'vxlan:[::1]:5003,vni=9,local=[::1]:5004',
  ];
  const bridge = await bridgeOn(ns, 't0', ...ports, '--capture', `${folder}/out.pcapng`, '--mtu', '1400');
  expect(bridge.ready.interfaces.slice(1)).toMatchObject([
    { name: 'stream0', type: 'stream', mtu: 1400, offload: false, io: 'stream' },
    { name: 'udp0', type: 'udp', mtu: 1400, offload: true, io: bridge.ready.io },
    { name: 'vxlan0', type: 'vxlan', mtu: 1400, offload: true, io: bridge.ready.io },
  ]);
  await ns.run('ip address add 10.9.0.1/24 dev t0 && ping -c 1 -W 0.1 10.9.0.2');
  const registry = (await ns.tapkit('ioreg', 'vxlan0', '-l').exited).stdout;
  for (const text of ['StreamController', 'UdpController', '"VNI" = 9', '"RemoteAddress" = "[::1]:5003"'])
    expect(registry).toContain(text);
  const { interfaces } = JSON.parse((await ns.tapkit('stats', 'udp0', '--json').exited).stdout);
  expect(interfaces.map(({ outputPackets }) => outputPackets > 0)).toEqual([false, false, true, true]);
  await bridge.stop();
  const names = await ns.sh(
    `tshark -r ${folder}/out.pcapng -Y arp -T fields -e frame.interface_name 2>/dev/null | sort -u | xargs`,
  );
  expect(names).toBe('t0 udp0 vxlan0\n');
});

test('a port that cannot be opened says why, and leaves files alone', async () => {
  const ns = await createNamespace();
  const file = join(temporaryFolder(), 'notes');
  writeFileSync(file, 'mine');
  for (const [port, status, message] of [
    ['udp:192.0.2.1', 2, /needs the peer's port/],
    ['udp:192.0.2.1:5,local=[::1]:6', 2, /different families/],
    ['udp:192.0.2.1:5,local=192.0.2.2:6', 1, /Cannot bind .*this machine's addresses/],
    ['tcp:127.0.0.1:9', 1, /Cannot connect to tcp:127.0.0.1:9: nothing listens there/],
    [`unix:${file}.sock`, 1, /does not exist; start the peer first/],
    [`unix:${file},listen`, 1, /Cannot listen on unix:.*something else is there/],
  ]) {
    expect(await ns.tapkit('bridge', 't0', port).exited).toMatchObject({
      status,
      stdout: '',
      stderr: expect.stringMatching(message),
    });
  }
  expect(readFileSync(file, 'utf8')).toBe('mine');
});
