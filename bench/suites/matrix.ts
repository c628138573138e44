/**
 * One program on Linux's TCP and on the stack's, across the same hard paths:
 *
 *     client ── veth ── router ── near ═ impaired link ═ far ── Linux bridge ── server
 *
 * Linux and the stack run at the same time, each behind its own tapkit bridge with the same seed. `Cost` is the bytes on
 * the wire, headers included, for each byte that was delivered; 1.05 is the least possible.
 */
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ImpairmentOptions } from 'tapkit';
import { type Figures, type Host, inLab, type Lab, OUT, type Running, retry } from '../lab.js';

export interface Path {
  name: string;
  /** For each direction. */
  link: ImpairmentOptions;
  /** The router's tbf queue: its rate during each equal part of the run, and its bytes. */
  queue?: { rates: string[]; limit: number };
  /** The router drops what exceeds this, as nftables writes it. */
  policer?: string;
  /** An option that the client does not offer. */
  without?: 'sack' | 'timestamps';
}

const PLAIN = { delay: '10ms', rate: '50mbit' };

export const PATHS: Path[] = [
  { name: 'Round trip of 20 ms', link: PLAIN },
  { name: 'Round trip of 200 ms', link: { ...PLAIN, delay: '100ms' } },
  { name: '1% loss', link: { ...PLAIN, loss: '1%' } },
  { name: '5% loss', link: { ...PLAIN, loss: '5%' } },
  { name: '10% reordering', link: { ...PLAIN, reorder: '10%' } },
  { name: 'A policer of 20 Mbit/s', link: { delay: '10ms' }, policer: '2500 kbytes/second burst 128 kbytes' },
  { name: 'A queue of 10 frames', link: { delay: '10ms' }, queue: { rates: ['50mbit'], limit: 15_140 } },
  {
    name: '50, 5, then 50 Mbit/s',
    link: { delay: '10ms' },
    queue: { rates: ['50mbit', '5mbit', '50mbit'], limit: 125_000 },
  },
  { name: 'No SACK', link: PLAIN, without: 'sack' },
  { name: 'No SACK, 1% loss', link: { ...PLAIN, loss: '1%' }, without: 'sack' },
  { name: 'No timestamps, 1% loss', link: { ...PLAIN, loss: '1%' }, without: 'timestamps' },
];

const SECONDS = 9;
const PROGRAM = [process.execPath, `${OUT}/programs/matrix.js`];
const [CLIENT, CLIENT_ROUTER, ROUTER, SERVER] = ['10.9.1.2', '10.9.1.1', '10.9.0.1', '10.9.0.2'];

async function nextLine({ stdout }: Running, seconds = 20): Promise<string> {
  if (stdout === null) throw new Error('The program has no output');
  return String((await once(stdout, 'data', { signal: AbortSignal.timeout(seconds * 1000) }))[0]);
}

async function bytesSent(host: Host, device: string): Promise<number> {
  return JSON.parse(await host.sh(`ip -s -j link show ${device}`))[0].stats64.tx.bytes;
}

type Subject = 'linux' | 'stack';

/** Builds the three hosts, and starts the server, which does `work`: `send`, `receive` or `answer`. */
async function connectHosts(lab: Lab, link: ImpairmentOptions, subject: Subject, work: string) {
  const [client, router, server] = await Promise.all([lab.host(), lab.host(), lab.host()]);
  await nextLine(router.start([...PROGRAM, 'link', JSON.stringify(link)]));
  await router.sh(`ip link set far netns ${server.pid} && ip address add ${ROUTER}/24 dev near &&
    ip link add name lan up type veth peer name eth netns ${client.pid} && ip address add ${CLIENT_ROUTER}/24 dev lan &&
    sysctl -qw net.ipv4.ip_forward=1`);
  await client.sh(`ip address add ${CLIENT}/24 dev eth && ip link set eth up && ethtool -K eth tx off &&
    ip route add default via ${CLIENT_ROUTER} congctl cubic`);
  await server.sh('ip link add name br0 up type bridge && ip link set far master br0 up');
  const serving = server.start([...PROGRAM, subject, SERVER, work, String(SECONDS), ROUTER]);
  await nextLine(serving);
  if (subject === 'stack') await server.sh('ip link set stack master br0');
  else await server.sh(`ip address add ${SERVER}/24 dev br0 && ip route add default via ${ROUTER} congctl cubic`);
  await retry(() => client.sh(`ping -c 1 -W 1 ${SERVER}`));
  return { client, router, server, serving };
}

/** The server sends or receives. Gives Mbit/s, and the sender's bytes on the wire for each that arrived. */
function transfer(path: Path, subject: Subject, sends: boolean, seed: number) {
  return inLab(async (lab) => {
    const [serverWay, clientWay] = sends ? ['send', 'receive'] : ['receive', 'send'];
    const { client, router, server, serving } = await connectHosts(lab, { ...path.link, seed }, subject, serverWay);
    if (path.without) await client.sh(`sysctl -qw net.ipv4.tcp_${path.without}=0`);
    if (path.policer) {
      await router.sh(`nft add table ip t && nft add chain ip t c '{ type filter hook forward priority 0; }' &&
        nft add rule ip t c ip saddr ${sends ? SERVER : CLIENT} limit rate over ${path.policer} drop`);
    }
    const { rates = [], limit } = path.queue ?? {};
    const shape = (rate: string) =>
      router.sh(`tc qdisc replace dev ${sends ? 'lan' : 'near'} root tbf rate ${rate} burst 5000 limit ${limit}`);
    if (rates.length > 0) await shape(rates[0]);
    const changeRates = async () => {
      for (const rate of rates.slice(1)) await sleep((SECONDS * 1000) / rates.length).then(() => shape(rate));
    };

    const connecting = client.start([...PROGRAM, 'client', SERVER, clientWay, String(SECONDS)]);
    const [line] = await Promise.all([nextLine(sends ? connecting : serving, SECONDS + 20), changeRates()]);
    const sent = await (sends ? bytesSent(server, 'far') : bytesSent(client, 'eth'));
    return { rate: (Number(line) * 8) / SECONDS / 1e6, cost: sent / Math.max(1, Number(line)) };
  });
}

/** Linux and the stack run at the same time, in namespaces of their own, and meet the same random faults. */
export async function measurePath(path: Path, seed: number): Promise<Figures> {
  const both = (sends: boolean) =>
    Promise.all((['linux', 'stack'] as const).map((subject) => transfer(path, subject, sends, seed)));
  const [[linux, stack], [toLinux, toStack]] = await Promise.all([both(true), both(false)]);
  return {
    linuxSending: linux.rate,
    stackSending: stack.rate,
    linuxCost: linux.cost,
    stackCost: stack.cost,
    linuxReceiving: toLinux.rate,
    stackReceiving: toStack.rate,
  };
}

const LOSSY = { delay: '125ms', loss: '2%' };
export const EXCHANGES = [{ name: 'Round trip of 250 ms, 2% loss' }];

/** The mean and the 99th percentile of the milliseconds from a short request to the end of its response. */
export async function measureExchanges(seed: number): Promise<Figures> {
  const ask = (subject: Subject) =>
    inLab(async (lab) => {
      const { client } = await connectHosts(lab, { ...LOSSY, seed }, subject, 'answer');
      return JSON.parse(await nextLine(client.start([...PROGRAM, 'asker', SERVER]), 120));
    });
  const [linux, stack] = await Promise.all([ask('linux'), ask('stack')]);
  return { linuxMean: linux.mean, stackMean: stack.mean, linuxTail: linux.tail, stackTail: stack.tail };
}
