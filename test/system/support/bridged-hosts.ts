/** Two Linux hosts, each in its own namespace, joined by the library's bridge in a third. */
import { expect } from 'vitest';
import { createNamespace } from './namespace.js';

async function runBridge({ tapkit, once }, { offloads, impairment }) {
  const cards = [];
  for (const [i, offload] of offloads.entries()) cards.push(await tapkit.openTap({ name: `tap${i}`, offload }));
  const bridge = tapkit.createBridge(
    cards.map((card) => card.interface),
    { impairment },
  );
  const stopped = once(process, 'SIGINT');
  console.log('ready');
  await stopped;
  const counters = cards.map((card) => card.counters());
  await bridge.close();
  await Promise.all(cards.map((card) => card.close()));
  return { counters, leaked: tapkit.mbufPool.stats().inUse.mbufs };
}

/** Host i has 10.9.0.(i+1) and fd09::(i+1). `stop` resolves to the ports' counters and the number of leaked mbufs. */
export async function bridgedHosts({ offloads = [true, true], impairment = undefined }) {
  const [middle, ...hosts] = await Promise.all([0, 1, 2].map(createNamespace));
  const program = middle.startProgram(runBridge, { offloads, impairment });
  await program.waitFor(/ready/);
  for (const [i, host] of hosts.entries()) {
    await middle.sh(`ip link set tap${i} netns ${host.pid}`);
    await host.sh(
      `ip address add 10.9.0.${i + 1}/24 dev tap${i} && ip address add fd09::${i + 1}/64 dev tap${i} nodad &&
       ip link set tap${i} address 02:00:00:00:00:0${i + 1} up &&
       ip neighbour add 10.9.0.${2 - i} lladdr 02:00:00:00:00:0${2 - i} dev tap${i} &&
       ip neighbour add fd09::${2 - i} lladdr 02:00:00:00:00:0${2 - i} dev tap${i}`,
    );
  }
  await hosts[0].sh('ping -c 1 -i 0.05 -w 20 10.9.0.2');
  return { hosts, stop: async () => JSON.parse(/^result (.*)$/m.exec((await program.stop()).stdout)[1]) };
}

/** Runs exchange.py between two hosts, and resolves to the hashes of what each sent and received. */
export async function exchange(hosts, near, far) {
  const server = hosts[1].start(['python3', 'test/system/support/exchange.py', 'server', far, near]);
  await server.waitFor(/listening/);
  const client = JSON.parse(await hosts[0].sh(`python3 test/system/support/exchange.py client ${near} ${far}`));
  return { client, server: JSON.parse((await server.exited).stdout) };
}

/** As `exchange`, and each must have received what the other sent. */
export async function expectExchange(hosts, near, far) {
  const { client, server } = await exchange(hosts, near, far);
  expect(server).toEqual({ sent: client.received, received: client.sent });
}
