import { expect, test } from 'vitest';
import { hostsOn, lastEvent, readyEvent } from '../support/machines.js';
import { createNamespace } from '../support/namespace.js';

test.each([
  { io: 'uring', offload: true },
  { io: 'uring', offload: false },
  { io: 'aio', offload: true },
  { io: 'aio', offload: false },
  { io: 'syscall', offload: true },
  { io: 'syscall', offload: false },
])('bridged frames pass inputPacket and outputPacket uncopied, and every mbuf comes back: %o', async (options) => {
  const ns = await createNamespace();
  const program = ns.startProgram(async ({ tapkit, once }, options) => {
    const calls = { inputPacket: 0, outputPacket: 0 };
    let largest = 0;
    for (const [method, { prototype }] of [
      ['inputPacket', tapkit.IONetworkInterface],
      ['outputPacket', tapkit.TapController],
    ]) {
      const original = prototype[method];
      prototype[method] = function (packet, ...rest) {
        calls[method]++;
        largest = Math.max(largest, tapkit.mbuf_pkthdr_len(packet));
        return original.call(this, packet, ...rest);
      };
    }
    const cards = [await tapkit.openTap(options), await tapkit.openTap(options), await tapkit.openTap(options)];
    tapkit.createBridge(cards.map((card) => card.interface));
    console.log('ready');
    await once(process, 'SIGINT');
    for (const card of cards) await card.close();
    return { calls, largest, pool: tapkit.mbufPool.stats() };
  }, options);
  await program.waitFor(/ready/);
  const hosts = await hostsOn(ns, ['tap0', 'tap1', 'tap2']);
  await hosts[1].start(['iperf3', '-s', '-1', '--forceflush']).waitFor(/listening/);
  await hosts[0].sh('iperf3 -c 10.77.0.2 -n 30M && ping -c 1 -s 20000 10.77.0.3');
  let takenByLinux = 0;
  for (const [index, host] of hosts.entries()) {
    takenByLinux += Number(await host.sh(`cat /sys/class/net/tap${index}/statistics/rx_packets`));
  }
  const { calls, largest, pool } = JSON.parse((await program.stop()).stdout.split('result ')[1]);
  // Only a few floods, and the hosts' chatter at the end, stand between these counts.
  expect(takenByLinux).toBeGreaterThan(400);
  expect(calls.outputPacket).toBeGreaterThanOrEqual(takenByLinux);
  expect(calls.inputPacket).toBeGreaterThan(takenByLinux - 100);
  expect(largest > 1514).toBe(options.offload);
  expect(pool).toMatchObject({ bytesCopied: 0, failures: 0, inUse: { mbufs: 0, smallClusters: 0, largeClusters: 0 } });
});

test('the fault flags reach the wire, and the seed is told', async () => {
  const ns = await createNamespace();
  const bridge = ns.tapkit(
    'bridge',
    'a0',
    'b0',
    '--json',
    '--delay=20ms',
    '--duplicate=100%',
    '--rate=10MBit',
    '--seed=7',
  );
  expect((await readyEvent(bridge)).impairment).toEqual({ delay: 20, duplicate: 1, rate: 1e7, seed: 7 });
  const [near] = await hostsOn(ns, ['a0', 'b0']);
  const output = await near.sh('ping -c 3 -i 0.2 10.77.0.2');
  expect(output).toMatch(/DUP!/);
  expect(Number(/mdev = ([\d.]+)/.exec(output)[1])).toBeGreaterThanOrEqual(38);
  expect(lastEvent(await bridge.stop()).bridge.impairment.map(({ name }) => name)).toEqual(['a0', 'b0']);
});
