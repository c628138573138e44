/** Makes sure of the programs that the tests, or with `bench` the benchmarks, compare tapkit with. */
import { spawnSync } from 'node:child_process';
import { run } from './shell.js';

/** Debian's package for each command. */
const COMMON = {
  ip: 'iproute2',
  ping: 'iputils-ping',
  iperf3: 'iperf3',
  ethtool: 'ethtool',
  socat: 'socat',
  cc: 'gcc',
  nft: 'nftables',
};
const TESTS = {
  arping: 'iputils-arping',
  tcpdump: 'tcpdump',
  tshark: 'tshark',
  curl: 'curl',
  openssl: 'openssl',
  python3: 'python3',
  git: 'git',
  cmake: 'cmake',
  sysctl: 'procps',
  mount: 'mount',
  dig: 'bind9-dnsutils',
  'redis-server': 'redis-server',
  dnsmasq: 'dnsmasq-base',
  dhclient: 'isc-dhcp-client',
  udhcpc: 'udhcpc',
  'qemu-system-x86_64': 'qemu-system-x86',
  // Its server programs are not on PATH.
  '/usr/lib/postgresql/*/bin/initdb': 'postgresql',
};
const BENCHMARKS = { vde_switch: 'vde-switch', slirp4netns: 'slirp4netns', pasta: 'passt', wrk: 'wrk' };

const wanted = { ...COMMON, nsenter: 'util-linux', ...(process.argv[2] === 'bench' ? BENCHMARKS : TESTS) };
const missing = Object.entries(wanted)
  .filter(([command]) => spawnSync(`command -v ${command}`, { shell: true }).status !== 0)
  .map(([, name]) => name);

if (missing.length > 0) {
  const install = `apt-get install -y --no-install-recommends ${missing.join(' ')}`;
  if (process.getuid?.() !== 0) {
    console.error(
      `Some tools are missing. On Debian or Ubuntu, install them with:\n\n  sudo apt-get update && sudo ${install}\n`,
    );
    process.exit(1);
  }
  run(`apt-get update -qq && DEBIAN_FRONTEND=noninteractive ${install} -qq`);
}
