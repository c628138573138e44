/** Two Linux hosts on a veth pair, to run a tunnel between. */
import { expect } from 'vitest';
import { createNamespace } from './namespace.js';

/** Host i has 192.0.2.(i+1) and fd02::(i+1) on the device `wire`. */
export async function wiredHosts() {
  const hosts = await Promise.all([0, 1].map(createNamespace));
  await hosts[0].sh(`ip link add wire type veth peer name wire netns ${hosts[1].pid}`);
  for (const [i, host] of hosts.entries()) {
    await host.sh(
      `sysctl -qw net.ipv6.conf.default.accept_dad=0 net.ipv6.conf.wire.accept_dad=0 && ip link set wire up &&
       ip address add 192.0.2.${i + 1}/24 dev wire && ip address add fd02::${i + 1}/64 dev wire`,
    );
  }
  return hosts;
}

/** Gives a device inside the tunnel the addresses 10.9.0.n and fd09::n. */
export function giveAddresses(host, device, n) {
  return host.sh(
    `ip address add 10.9.0.${n}/24 dev ${device} && ip address add fd09::${n}/64 dev ${device} nodad &&
     ip link set ${device} up`,
  );
}

export async function kernelCounters(host) {
  return JSON.parse(await host.sh('nstat -asjz')).kernel;
}

export async function expectNoChecksumErrors(hosts) {
  for (const host of hosts) {
    const counters = Object.entries(await kernelCounters(host));
    const errors = counters.filter(([name]) => /CsumErrors|InHdrErrors|InTruncated|TcpInErrs/.test(name));
    expect(errors.length).toBeGreaterThan(5);
    expect(errors.filter(([, count]) => count > 0)).toEqual([]);
  }
}
