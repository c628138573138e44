/** VXLAN (RFC 7348) among several hosts, Linux's among them. */
import { expect, test } from 'vitest';
import { lastEvent, readyEvent } from '../support/machines.js';
import { createNamespace } from '../support/namespace.js';
import { giveAddresses, wiredHosts } from '../support/wired-hosts.js';

const outer = (n) => `192.0.2.${n}`;

/** Hosts 1 to `count` on one switch. Host n has 192.0.2.n on the device `wire`, and no IPv6, whose chatter would count. */
async function switchedHosts(count) {
  const [hub, ...hosts] = await Promise.all(Array.from({ length: count + 1 }, createNamespace));
  await hub.sh('ip link add name br0 up type bridge');
  for (const [i, host] of hosts.entries()) {
    await host.sh('sysctl -qw net.ipv6.conf.default.disable_ipv6=1');
    await hub.sh(`ip link add name p${i} up master br0 type veth peer name wire netns ${host.pid}`);
    await host.sh(`ip address add ${outer(i + 1)}/24 dev wire && ip link set wire up`);
  }
  return hosts;
}

test('in a mesh with Linux all reach all, no frame arrives twice, and unicast is not flooded (4.1, 4.2)', async () => {
  const hosts = await switchedHosts(3);
  // Both get the same list, which has their own address too.
  const port = `vxlan:${outer(1)},peer=${outer(2)},peer=${outer(3)},vni=42`;
  const bridges = [1, 2].map((n) =>
    hosts[n - 1].tapkit('bridge', 't0', port, '--host-address', `10.9.0.${n}/24`, '--json'),
  );
  expect(await Promise.all(bridges.map(readyEvent))).toMatchObject(
    [1, 2].map((n) => ({ hostAddresses: [`10.9.0.${n}/24`] })),
  );
  await hosts[2].sh(`ip link add t0 type vxlan id 42 dstport 4789 dev wire && ip address add 10.9.0.3/24 dev t0 &&
    for n in 1 2; do bridge fdb append 00:00:00:00:00:00 dev t0 dst 192.0.2.$n; done && ip link set t0 up`);
  const counter = async (host, name) => JSON.parse(await host.sh(`nstat -asjz ${name}`)).kernel[name];
  const onWire = async (host) => JSON.parse(await host.sh('ip -s -j link show wire'))[0].stats64.rx.bytes;

  for (const [from, host] of hosts.entries()) {
    for (const to of [0, 1, 2].filter((index) => index !== from)) {
      const bystander = hosts[3 - from - to];
      const before = await onWire(bystander);
      const output = await host.sh(`ping -c 20 -i 0.005 -s 1300 -W 10 10.9.0.${to + 1}`);
      expect(output).toContain('20 packets transmitted, 20 received, 0% packet loss');
      // It gets the ARP requests, and not one of the long frames.
      expect((await onWire(bystander)) - before).toBeLessThan(1300);
    }
  }

  for (const host of hosts) await host.sh('sysctl -qw net.ipv4.icmp_echo_ignore_broadcasts=0');
  for (const host of hosts) await host.sh('ping -b -c 1 -W 10 10.9.0.255');
  // A unicast echo follows each broadcast on every path, so a second copy would have come by now.
  for (const host of hosts) await host.sh('for n in 1 2 3; do ping -c 1 -W 10 10.9.0.$n; done');
  expect(await Promise.all(hosts.map((host) => counter(host, 'IcmpInEchos')))).toEqual(Array(3).fill(40 + 3 + 3));
  for (const bridge of bridges) expect(lastEvent(await bridge.stop()).pool.inUse.mbufs).toBe(0);
});

test('cards share the standard port, each gets only its own VNI and peer, and any may close first (4.1)', async () => {
  const result = await (await createNamespace()).program(async ({ tapkit, until, descriptors }) => {
    const before = descriptors();
    const open = async (local, remote, vni) => {
      const card = await tapkit.openUdp({ localAddress: `127.0.0.${local}`, remoteAddress: `127.0.0.${remote}`, vni });
      const stream = tapkit.createFrameStream(card.interface);
      const got = [];
      stream.on('data', (frame) => got.push(frame[20]));
      return { card, got, send: (id) => stream.write(Buffer.alloc(60, 0xff).fill(id, 12)) };
    };
    const near = [await open(1, 2, 7), await open(1, 2, 8), await open(1, 3, 7)];
    const far = [await open(2, 1, 7), await open(2, 1, 8), await open(3, 1, 7)];
    const twice = await open(1, 3, 7).catch(({ code, message }) => `${code} ${message}`);
    for (const [id, { send }] of far.entries()) send(id);
    await until(() => near.every(({ got }) => got.length === 1));
    // The first card has read the socket for all of them.
    await near[0].card.close();
    for (const [id, { send }] of far.entries()) send(id + 10);
    await until(() => near.slice(1).every(({ got }) => got.length === 2));
    await Promise.all([...near, ...far].map(({ card }) => card.close()));
    return { got: near.map(({ got }) => got), twice, left: descriptors() - before };
  });
  expect(result).toEqual({
    got: [[0], [1, 11], [2, 12]],
    twice: expect.stringMatching(/^EADDRINUSE .*the peer 127.0.0.3:4789 with VNI 7/),
    left: 0,
  });
});

test('a station is found again when it moves, and forgotten after five minutes of silence (4.1)', async () => {
  const result = await (await createNamespace()).program(async ({ tapkit, until }) => {
    const clock = new tapkit.ManualClock();
    const [station, nobody] = ['020000000009', 'ffffffffffff'];
    const peers = ['127.0.0.2', '127.0.0.3'];
    const open = async (n) => {
      const card = await tapkit.openUdp({
        localAddress: `127.0.0.${n}`,
        remoteAddress: '127.0.0.1',
        peers,
        vni: 1,
        clock,
      });
      const stream = tapkit.createFrameStream(card.interface, { promiscuous: true });
      const got = [];
      stream.on('data', (frame) => got.push(frame[14]));
      const send = (to, from, id) =>
        stream.write(Buffer.concat([Buffer.from(`${to}${from}88b5`, 'hex'), Buffer.alloc(46, id)]));
      return { card, got, send };
    };
    const [sender, ...others] = [await open(1), await open(2), await open(3)];
    let id = 0;
    const speak = async (host) => {
      host.send(nobody, station, ++id);
      await until(() => sender.got.includes(id));
    };
    /** Which of the others get a frame for the station. A broadcast behind it shows that none is still to come. */
    const reached = async () => {
      sender.send(station, '020000000001', ++id);
      sender.send(nobody, '020000000001', ++id);
      await until(() => others.every(({ got }) => got.includes(id)));
      return others.map(({ got }) => got.includes(id - 1));
    };
    const seen = { unknown: await reached() };
    await speak(others[0]);
    seen.learned = await reached();
    await speak(others[1]);
    clock.advance(299_000);
    seen.moved = await reached();
    clock.advance(40_000);
    seen.aged = await reached();
    await Promise.all([sender, ...others].map(({ card }) => card.close()));
    return seen;
  });
  expect(result).toEqual({ unknown: [true, true], learned: [true, false], moved: [false, true], aged: [true, true] });
});

test('over IPv6 a datagram without a UDP checksum is accepted (5)', async () => {
  const hosts = await wiredHosts();
  await hosts[1].sh('ip link add v0 type vxlan id 42 remote fd02::1 dstport 4789 dev wire udp6zerocsumtx');
  await giveAddresses(hosts[1], 'v0', 2);
  await readyEvent(
    hosts[0].tapkit('bridge', 't0', 'vxlan:[fd02::2],vni=42', '--host-address', '10.9.0.1/24', '--json'),
  );
  expect(await hosts[1].sh('ping -c 1 -w 20 10.9.0.1')).toContain('1 received');
});

test("TCP that Linux left unsegmented gets segments within the receiver's MSS (RFC 9293, 3.7.1)", async () => {
  const hosts = await wiredHosts();
  await hosts[1].sh(`ip link add v0 mtu 1400 type vxlan id 42 remote ${outer(1)} dstport 4789 dev wire`);
  await giveAddresses(hosts[1], 'v0', 2);
  const bridge = hosts[0].tapkit('bridge', 't0', `vxlan:${outer(2)},vni=42`, '--host-address', '10.9.0.1/24', '--json');
  await readyEvent(bridge);
  await hosts[0].sh('ip link set t0 mtu 1400');
  const server = hosts[0].start(['iperf3', '-s', '-1', '--forceflush']);
  await server.waitFor(/listening/);
  await hosts[1].sh('timeout 20 iperf3 -c 10.9.0.1 -n 4M');
  for (const { drops } of lastEvent(await bridge.stop()).interfaces) expect(drops).not.toHaveProperty('tooLong');
});

test('--host-address needs exactly one TAP device', async () => {
  const ns = await createNamespace();
  const { status, stderr } = await ns.tapkit('bridge', 't0', 't1', '--host-address', '10.9.0.1/24').exited;
  expect([status, stderr]).toEqual([2, expect.stringContaining('exactly one TAP device')]);
});
