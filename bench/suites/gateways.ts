/** A namespace behind one gateway after another, and servers on the gateway's side. All of it is inside a namespace. */

import { readFileSync } from 'node:fs';
import {
  CONGESTION_CONTROL,
  type Figures,
  firstOutput,
  Host,
  inLab,
  type Lab,
  OUT,
  output,
  peakMegabytes,
  retry,
  TAPKIT,
  tcp,
} from '../lab.js';

export interface GatewaySubject {
  id: string;
  name: string;
  /** Resolves to the guest, and to the gateway's process. */
  start(lab: Lab, machine: Host): Promise<{ guest: Host; pid: number }>;
}

export const SERVER = '198.51.100.1';

/** A gateway that runs a command in a namespace of its own making. The command ends with its stdin. */
export function wrapper(id: string, name: string, argv: string[]): GatewaySubject {
  const start = async (lab: Lab, machine: Host) => {
    const running = machine.start([...argv, '--', 'sh', '-c', 'echo; exec cat']);
    const { pid } = running;
    await firstOutput(running);
    // The command is the youngest child.
    const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim().split(' ');
    return { guest: new Host(lab, Number(children.at(-1))), pid };
  };
  return { id, name, start };
}

function slirp4netns(mtu: number): GatewaySubject {
  const start = async (lab: Lab, machine: Host) => {
    const guest = await lab.host();
    return { guest, pid: machine.start(['slirp4netns', '--configure', `--mtu=${mtu}`, `${guest.pid}`, 'tap0']).pid };
  };
  return { id: `slirp${mtu}`, name: `slirp4netns, MTU ${mtu}`, start };
}

const PASTA = 'pasta --foreground --quiet --config-net --runas 0 -4 -t none -u none -T none -U none --mtu'.split(' ');

export const GATEWAYS: GatewaySubject[] = [
  wrapper('tapkit', 'tapkit run', [...TAPKIT, 'run']),
  ...[1500, 65_520].flatMap((mtu) => [
    slirp4netns(mtu),
    wrapper(`pasta${mtu}`, `pasta, MTU ${mtu}`, [...PASTA, `${mtu}`]),
  ]),
];

/** The first line of what the peers on PATH say of their versions. */
export async function peerVersions(): Promise<string> {
  const versions = await Promise.all(['pasta', 'slirp4netns'].map((peer) => output([peer, '--version'])));
  return versions.map((text) => text.split('\n')[0].replace(' version', '').trim()).join(' and ');
}

/** The gateway's side. pasta copies an interface's address and default route, which here lead nowhere. */
export async function createMachine(lab: Lab): Promise<Host> {
  const machine = await lab.host();
  await machine.sh(`set -e; ip link add out type veth peer name nowhere; ip link set out up; ip link set nowhere up
    ip address add 192.0.2.1/24 dev out; ip route add default via 192.0.2.254; ip address add ${SERVER}/32 dev lo
    ip route change local ${SERVER} dev lo table local proto kernel scope host src ${SERVER} congctl ${CONGESTION_CONTROL}`);
  await Promise.all([machine.serve(), machine.serve('serve-echoes', SERVER)]);
  return machine;
}

export function gatewayMeasures(seconds: number): ((subject: GatewaySubject) => Promise<Figures>)[] {
  const behind = (measure: (guest: Host, pid: number) => Promise<Figures>) => (subject: GatewaySubject) =>
    inLab(async (lab) => {
      const { guest, pid } = await subject.start(lab, await createMachine(lab));
      const route = `ip route add ${SERVER} $(ip route show default | grep -o 'via .* dev [^ ]*' || echo none)`;
      await retry(() => guest.sh(`${route} congctl ${CONGESTION_CONTROL}`));
      return measure(guest, pid);
    });
  const bulk = (suffix: string, way: 'send' | 'receive') =>
    behind((guest, pid) =>
      // A stream that stalls for five seconds has carried nothing.
      tcp(suffix, guest, way, seconds, [pid], SERVER).catch(() => ({ [`gbit${suffix}`]: 0 })),
    );
  const small = behind(async (guest, pid) => {
    const run = (task: string, time: number) =>
      guest.perform<Figures>(task, SERVER, Math.round(time * 1000)).then(
        ({ rate }) => rate,
        () => 0,
      );
    const rate = async (task: string, warmUp: number) => (await run(task, warmUp)) && run(task, seconds / 2);
    // The first second is the gateway's very first traffic. The warm figure starts after four.
    const connectionsCold = await run('short-connections', 1);
    const connections = await rate('short-connections', 3);
    const [echoes, datagrams] = [await rate('tcp-echoes', 0.3), await rate('udp-echoes', 0.3)];
    return {
      connections,
      connectionsCold,
      kiloechoes: echoes / 1e3,
      kilodatagrams: datagrams / 1e3,
      megabytes: peakMegabytes(pid),
    };
  });
  return [bulk('Out', 'send'), bulk('In', 'receive'), small];
}

/** Holds `count` flows open through a gateway. */
export function measureFlows(count: string): Promise<Figures> {
  return inLab(async (lab) =>
    JSON.parse(await (await createMachine(lab)).run([process.execPath, `${OUT}/programs/many-flows.js`, count])),
  );
}
