/** Two Linux hosts on a veth pair, with one tunnel after another between them. */
import { configure, type Figures, inLab, OUT, peakMegabytes, reach, retry, TAPKIT, tcp } from '../lab.js';

export interface Tunnel {
  id: string;
  name: string;
  /** The command that makes the device t0 and carries its frames; null for the kernel's own VXLAN device. */
  command: ((local: string, peer: string) => string[]) | null;
  mtu?: number;
}

/** With it, a VXLAN datagram just fits the veth's 1,500 bytes. */
const FITTING_MTU = 1450;

function tapkit(
  id: string,
  name: string,
  port: (peer: string) => string,
  flags: string[] = [],
  mtu = FITTING_MTU,
): Tunnel {
  return { id, name, mtu, command: (_, peer) => [...TAPKIT, 'bridge', 't0', port(peer), ...flags] };
}

const udp = (peer: string) => `udp:${peer}:4790`;

export const TUNNELS: Tunnel[] = [
  tapkit('tapkit', 'tapkit', udp),
  tapkit('syscall', 'tapkit --io syscall', udp, ['--io', 'syscall']),
  tapkit('vxlan', 'tapkit, VXLAN', (peer) => `vxlan:${peer},vni=1`),
  tapkit('mtu', 'tapkit, left at MTU 1500', udp, [], 1500),
  { id: 'c', name: 'C, same offloads', command: (local, peer) => [`${OUT}/tunnel`, 't0', local, peer] },
  {
    id: 'socat',
    name: 'socat',
    command: (local, peer) => [
      'socat',
      'TUN,tun-name=t0,tun-type=tap,iff-no-pi',
      `UDP-DATAGRAM:${peer}:4790,bind=${local}:4790`,
    ],
  },
  { id: 'kernel', name: "The kernel's VXLAN", command: null },
];

/** Both ends of the tunnel and both Linux hosts share the machine's cores. */
export function measureTunnel({ command, mtu = FITTING_MTU }: Tunnel, seconds: number): Promise<Figures> {
  return inLab(async (lab) => {
    const hosts = await Promise.all([lab.host(), lab.host()]);
    await hosts[0].sh(`ip link add wire type veth peer name wire netns ${hosts[1].pid}`);
    const pids: number[] = [];
    for (const [index, host] of hosts.entries()) {
      const [local, peer] = [`192.0.2.${index + 1}`, `192.0.2.${2 - index}`];
      await host.sh(`ip address add ${local}/24 dev wire && ip link set wire up`);
      if (command === null) {
        await host.sh(`ip link add t0 type vxlan id 1 remote ${peer} dstport 4789`);
      } else {
        pids.push(host.start(command(local, peer)).pid);
        await retry(() => host.sh('ip link show t0 && ss -Haun | grep -q :47'));
      }
      await host.sh(`ip link set t0 mtu ${mtu}`);
      await configure(host, 't0', index === 0 ? 'near' : 'far', 1000);
    }
    await hosts[1].serve();
    await reach(hosts[0]);
    const figures = await tcp('', hosts[0], 'send', seconds, pids);
    return pids.length === 0 ? figures : { ...figures, megabytes: Math.max(...pids.map(peakMegabytes)) };
  });
}
