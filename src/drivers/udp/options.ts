import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import type { Clock } from '../../base/clock.js';
import { causedError, invalidValue } from '../../base/errors.js';
import { anything, between, type Check, checkOptionValues, flag, listOf } from '../../base/options.js';
import type { Endpoint } from '../../linux/TunnelSocket.js';
import { formatEndpoint, splitPort } from '../../wire/endpoint.js';
import { IpAddress } from '../../wire/IpAddress.js';
import { Vxlan } from '../../wire/vxlan.js';
import { checkIo, type IoBackEnd } from '../pump/back-ends.js';
import { VIRTUAL_CARD_CHECKS, type VirtualCardOptions } from '../VirtualController.js';

export interface UdpCardOptions extends VirtualCardOptions {
  /** The peer: an IP address, or a name that is looked up once. */
  remoteAddress: string;
  /** With `vni` it is 4789 by default, and else it must be given. */
  remotePort?: number;
  /**
   * Further peers of a VXLAN card, up to 255, each an address or a name with an optional port, like `192.0.2.3` or
   * `[fd00::3]:4790`. The card floods to all its peers, and learns which station is behind which.
   */
  peers?: readonly string[];
  /** By default, every address of the peer's family. */
  localAddress?: string;
  /** By default the same as `remotePort`. With 0, Linux chooses. */
  localPort?: number;
  /** From 0 to 16,777,215: makes it a VXLAN card with this network identifier. */
  vni?: number;
  /** Whether datagrams are moved in batches, and TCP in packets of up to 64 KiB. Default true. */
  offload?: boolean;
  /** How frames move. `auto`, the default, takes the first of `uring`, `aio` and `syscall` that works. */
  io?: 'auto' | IoBackEnd;
  /** Polls for 200 µs after each batch before it sleeps: lower latency for more CPU. */
  busyPoll?: boolean;
  /** The clock by which learned stations age. Default: the system's. */
  clock?: Clock;
}

export interface UdpEnds {
  local: Endpoint & { address: string };
  peers: (Endpoint & { address: string })[];
}

const host: Check = (value: unknown, name) => {
  if (typeof value !== 'string' || value === '') throw invalidValue(`${name} must be an IP address or a name`);
};

const CHECKS: Record<keyof UdpCardOptions, Check> = {
  remoteAddress: host,
  remotePort: between(1, 0xffff),
  peers: listOf(host, 255),
  localAddress: host,
  localPort: between(0, 0xffff),
  vni: between(0, Vxlan.MostVni),
  offload: flag,
  io: checkIo,
  busyPoll: flag,
  clock: anything,
  ...VIRTUAL_CARD_CHECKS,
};

/** Checks the options and looks up their names, before anything is opened. */
export async function resolveEnds(options: UdpCardOptions): Promise<UdpEnds> {
  checkOptionValues('A UDP card', options, CHECKS);
  const { remoteAddress, localAddress, vni, type } = options;
  const remotePort = options.remotePort ?? (vni === undefined ? undefined : Vxlan.Port);
  if (remoteAddress === undefined || remotePort === undefined) {
    throw invalidValue("A UDP card needs its peer, like { remoteAddress: '192.0.2.2', remotePort: 4790 }");
  }
  if (vni !== undefined && type === 'ip') throw invalidValue('VXLAN carries Ethernet frames: leave out type or vni');
  const further = (options.peers ?? []).map((text) => splitPort(text.trim()));
  if (vni === undefined && further.length > 0)
    throw invalidValue('Only a VXLAN card takes several peers; give it a vni');
  const first = await peerAt(remoteAddress, remotePort, isIP(localAddress ?? ''));
  const { family } = first.ip;
  const local = await endpoint(
    localAddress ?? (family === 4 ? '0.0.0.0' : '::'),
    options.localPort ?? remotePort,
    family,
  );
  const all = [first];
  for (const { host, port } of further) all.push(await peerAt(host, port ?? remotePort, family));
  const odd = [local, ...all].find(({ ip }) => ip.family !== family);
  if (odd !== undefined) throw invalidValue(`${odd.address} and ${remoteAddress} are of different families`);
  const distinct = all.filter((peer, index) => index === all.findIndex((other) => isSame(peer, other)));
  // The hosts of a mesh can then all be given one list.
  const others = distinct.length > 1 ? distinct.filter((peer) => !isOurselves(peer, local)) : distinct;
  return { local, peers: others.length > 0 ? others : distinct };
}

type Resolved = UdpEnds['local'] & { ip: IpAddress };

function isSame(one: Resolved, other: Resolved): boolean {
  return one.ip.equals(other.ip) && one.port === other.port && one.zone === other.zone;
}

function isOurselves(peer: Resolved, local: Resolved): boolean {
  if (peer.port !== local.port || !local.ip.isUnspecified) return isSame(peer, local);
  const own = Object.values(networkInterfaces()).flatMap((list) => list ?? []);
  return own.some(({ address }) => IpAddress.tryParse(address)?.equals(peer.ip));
}

async function peerAt(name: string, port: number, family: number): Promise<Resolved> {
  const peer = await endpoint(name, port, family);
  const { ip } = peer;
  if (ip.isMulticast || ip.isUnspecified) throw invalidValue(`The peer ${name} is not a unicast address`);
  if (ip.isLinkLocal !== (peer.zone !== undefined)) {
    throw invalidValue(`Give the peer ${name} a zone if, and only if, it is link-local, like fe80::1%eth0`);
  }
  return peer;
}

/** `family` is the one to prefer for a name, or 0. */
async function endpoint(name: string, port: number, family: number): Promise<Resolved> {
  const address = isIP(name) === 0 ? await lookUp(name, family) : name;
  // The socket of a mapped address would be one of IPv6, with datagrams of IPv4.
  const [text, zone] = address.replace(/^::ffff:(?=\d+\.)/i, '').split('%');
  const ip = IpAddress.parse(text);
  return {
    ip,
    address,
    bytes: ip.toBytes(),
    zone,
    port,
    text: formatEndpoint(address, port),
  };
}

async function lookUp(name: string, family: number): Promise<string> {
  try {
    return (await lookup(name, { family })).address;
  } catch (cause) {
    const { code = 'ENOTFOUND' } = cause as NodeJS.ErrnoException;
    throw causedError(code, `Cannot find the address of ${name} (${code})`, cause);
  }
}
