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

/** The options of {@link openUdp}. */
export interface UdpCardOptions extends VirtualCardOptions {
  /**
   * The peer's unicast IPv4 or IPv6 address, or a host name, which is resolved once. A link-local IPv6 address needs a
   * zone, as in `fe80::1%eth0`.
   */
  remoteAddress: string;
  /**
   * The peer's UDP port. A raw card accepts datagrams only from this port. A VXLAN card accepts any source port,
   * because VXLAN peers vary theirs.
   * @defaultValue 4789 for VXLAN. Without `vni`, the option is required.
   */
  remotePort?: number;
  /**
   * Up to 255 further peers of a VXLAN card. Each is an address or a host name with an optional port, such as
   * `192.0.2.3` or `[fd00::3]:4790`. The card skips its own address, so all the hosts of a mesh can use the same list.
   *
   * The card floods broadcasts and frames for unknown MAC addresses to all peers, and learns from incoming frames which
   * peer each address is behind. It remembers up to 4,096 addresses, and floods frames for any others. An entry expires
   * after 5 minutes without traffic from its address.
   * @defaultValue No further peers.
   */
  peers?: readonly string[];
  /**
   * The local IP address to bind the socket to.
   * @defaultValue Every local address of the peer's family.
   */
  localAddress?: string;
  /**
   * The local UDP port, from which the card also sends. With 0, Linux chooses a port, and `card.localPort` reports it.
   * VXLAN cards in one thread can share a local address and port if they differ in their VNI or their peers.
   * @defaultValue The same as `remotePort`.
   */
  localPort?: number;
  /**
   * The VXLAN network identifier, from 0 to 16,777,215. Setting it makes the card a VXLAN card, which carries only
   * Ethernet frames.
   * @defaultValue None. The card sends raw frames.
   */
  vni?: number;
  /**
   * Whether to send and receive datagrams in batches (`UDP_SEGMENT` and `UDP_GRO`), and to coalesce the TCP segments in
   * them into packets of up to 64 KiB.
   *
   * With offloads, the card also segments bulk TCP to fit the path MTU. It reads that MTU again every 10 seconds, and
   * whenever Linux refuses a batch. On a route that does not support batches, it sends datagrams singly.
   * @defaultValue true
   */
  offload?: boolean;
  /**
   * The I/O back end. `auto` takes the first of `uring`, `aio` and `syscall` that works. If you name a back end that
   * Linux refuses, opening fails.
   * @defaultValue `'auto'`
   */
  io?: 'auto' | IoBackEnd;
  /**
   * Whether to keep polling for 200 µs after each wake-up before sleeping. This lowers latency, and uses more CPU time.
   * @defaultValue false
   */
  busyPoll?: boolean;
  /**
   * The clock by which learned MAC addresses expire.
   * @defaultValue The system clock.
   */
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

/** Checks the options and resolves their host names, before anything is opened. */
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
  // The card's own address is dropped from the peers, so that all the hosts of a mesh can be given the same list.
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

/** Resolves an address or a host name. `family` is the IP version to look a name up in, or 0 for either. */
async function endpoint(name: string, port: number, family: number): Promise<Resolved> {
  const address = isIP(name) === 0 ? await lookUp(name, family) : name;
  // An IPv4-mapped address is treated as IPv4. Otherwise the socket would be IPv6 while its datagrams were IPv4.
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
