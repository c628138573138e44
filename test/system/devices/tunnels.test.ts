import { expect, test } from 'vitest';
import { expectExchange } from '../support/bridged-hosts.js';
import { lastEvent, readyEvent } from '../support/machines.js';
import { expectNoChecksumErrors, giveAddresses, kernelCounters, wiredHosts } from '../support/wired-hosts.js';

const UNDERLAY = { 4: (n) => `192.0.2.${n}`, 6: (n) => `fd02::${n}` };
const bracketed = (address) => (address.includes(':') ? `[${address}]` : address);

async function startBridge(host, n, port, ...flags) {
  const bridge = host.tapkit('bridge', 't0', port, '--json', ...flags);
  await readyEvent(bridge);
  await giveAddresses(host, 't0', n);
  return bridge;
}

/** Pings both ways, then TCP and UDP both ways, in both families. */
async function expectTraffic(hosts) {
  for (const prefix of ['10.9.0.', 'fd09::']) {
    for (const [i, host] of hosts.entries()) await host.sh(`ping -c 2 -i 0.02 -w 20 -s 1400 ${prefix}${2 - i}`);
    await expectExchange(hosts, `${prefix}1`, `${prefix}2`);
  }
  await expectNoChecksumErrors(hosts);
}

/** Stops a bridge, and returns its tunnel card's counters. */
async function stop(bridge) {
  const ended = await bridge.stop();
  expect(ended).toMatchObject({ status: 0, stderr: '' });
  const { interfaces, pool } = lastEvent(ended);
  expect(pool.inUse.mbufs).toBe(0);
  return interfaces[1];
}

test.each([
  [4, 'on', []],
  [6, 'on', ['--io', 'aio']],
  [4, 'off', ['--io', 'syscall']],
  [6, 'off', []],
  [4, 'on', ['--no-offload']],
])("Linux's VXLAN over IPv%i, on a wire with offloads %s, talks to ours with %j", async (family, offloads, flags) => {
  const hosts = await wiredHosts();
  const outer = UNDERLAY[family];
  // Without them the wire carries what a real one would; with them, Linux leaves its frames uncut and unsummed.
  for (const host of hosts) await host.sh(`ethtool -K wire tx ${offloads} rx ${offloads}`);
  await hosts[1].sh(`ip link add v0 type vxlan id 4242 remote ${outer(1)} dstport 4789 dev wire`);
  await giveAddresses(hosts[1], 'v0', 2);
  const bridge = await startBridge(hosts[0], 1, `vxlan:${bracketed(outer(2))},vni=4242`, ...flags);
  await expectTraffic(hosts);
  const { name, drops, inputBytes } = await stop(bridge);
  // Ours refuses nothing. Linux's first multicasts may come before the bridge is there.
  expect({ name, drops: { ...drops, noClient: undefined } }).toEqual({ name: 'vxlan0', drops: {} });
  expect(inputBytes).toBeGreaterThan(8e6);
});

test.each([
  [4, 'uring'],
  [6, 'syscall'],
])('two bridges over IPv%i with %s move datagrams in batches, and cut TCP to fit the path', async (family, io) => {
  const hosts = await wiredHosts();
  const end = (n) => `${bracketed(UNDERLAY[family](n))}:500${n}`;
  const bridges = [];
  for (const [i, host] of hosts.entries()) {
    bridges.push(await startBridge(host, i + 1, `udp:${end(2 - i)},local=${end(i + 1)}`, '--io', io));
  }
  await hosts[0].sh('ping -c 1 -w 20 -M do -s 1472 10.9.0.2');
  await expectTraffic(hosts);
  const counters = await kernelCounters(hosts[0]);
  const writes = counters.UdpOutDatagrams + counters.Udp6OutDatagrams;
  // 8 MB of TCP are some 5,700 frames; the UDP inside the tunnel adds 420 to the count.
  expect(writes).toBeLessThan(4000);
  expect(counters.IpFragOKs + counters.Ip6FragOKs).toBeLessThan(500);
  for (const bridge of bridges) {
    const { inputBytes, inputPackets } = await stop(bridge);
    expect(inputBytes / inputPackets).toBeGreaterThan(1514);
  }
});

test("a tunnel goes on when its path's MTU falls", async () => {
  const hosts = await wiredHosts();
  const bridges = [];
  for (const [i, host] of hosts.entries()) bridges.push(await startBridge(host, i + 1, `udp:192.0.2.${2 - i}:5000`));
  for (const host of hosts) await host.sh('ip link set wire mtu 1300');
  await hosts[0].sh('ping -c 1 -w 20 10.9.0.2');
  await expectExchange(hosts, '10.9.0.1', '10.9.0.2');
  for (const bridge of bridges) expect((await stop(bridge)).drops).not.toHaveProperty('unreachable');
});

test('a peer that is away, or has no route, closes nothing, and is reached when it comes', async () => {
  const hosts = await wiredHosts();
  const first = await startBridge(hosts[0], 1, 'udp:192.0.2.2:5000');
  expect((await hosts[0].run('ping -c 2 -i 0.05 -W 0.1 10.9.0.2')).status).toBe(1);
  await hosts[0].sh('ip route add unreachable 192.0.2.2 && ip neighbour flush dev t0');
  expect((await hosts[0].run('ping -c 2 -i 0.05 -W 0.1 10.9.0.2')).status).toBe(1);
  await hosts[0].sh('ip route del unreachable 192.0.2.2');
  await startBridge(hosts[1], 2, 'udp:192.0.2.1:5000');
  await hosts[1].sh('ping -c 1 -w 20 10.9.0.1');
  expect((await stop(first)).drops.unreachable).toBeGreaterThan(0);
});
