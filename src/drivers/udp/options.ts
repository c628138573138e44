import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { causedError, invalidValue } from '../../base/errors.js';
import { between, type Check, checkOptionValues, flag, oneOf } from '../../base/options.js';
import type { Endpoint } from '../../linux/TunnelSocket.js';
import { IpAddress } from '../../wire/IpAddress.js';
import { Vxlan } from '../../wire/vxlan.js';
import { VIRTUAL_CARD_CHECKS, type VirtualCardOptions } from '../VirtualController.js';

export interface UdpCardOptions extends VirtualCardOptions {
  /** The peer: an IP address, or a name that is looked up once. */
  remoteAddress: string;
  /** With `vni` it is 4789 by default, and else it must be given. */
  remotePort?: number;
  /** By default, every address of the peer's family. */
  localAddress?: string;
  /** By default the same as `remotePort`. With 0, Linux chooses. */
  localPort?: number;
  /** From 0 to 16,777,215: makes it a VXLAN card with this network identifier. */
  vni?: number;
  /** Whether datagrams are moved in batches, and TCP in packets of up to 64 KiB. Default true. */
  offload?: boolean;
  /** `auto`, the default, uses io_uring where it works, and else system calls. */
  io?: 'auto' | 'uring' | 'syscall';
  /** Polls for 200 µs after each batch before it sleeps: lower latency for more CPU. */
  busyPoll?: boolean;
}

export interface UdpEnds {
  local: Endpoint & { address: string };
  remote: Endpoint & { address: string };
}

const host: Check = (value: unknown, name) => {
  if (typeof value !== 'string' || value === '') throw invalidValue(`${name} must be an IP address or a name`);
};

const CHECKS: Record<keyof UdpCardOptions, Check> = {
  remoteAddress: host,
  remotePort: between(1, 0xffff),
  localAddress: host,
  localPort: between(0, 0xffff),
  vni: between(0, Vxlan.MostVni),
  offload: flag,
  io: oneOf('auto', 'uring', 'syscall'),
  busyPoll: flag,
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
  const remote = await endpoint(remoteAddress, remotePort, isIP(localAddress ?? ''));
  const { ip } = remote;
  if (ip.isMulticast || ip.isUnspecified) throw invalidValue(`The peer ${remoteAddress} is not a unicast address`);
  if (ip.isLinkLocal !== (remote.zone !== undefined)) {
    throw invalidValue(`Give the peer ${remoteAddress} a zone if, and only if, it is link-local, like fe80::1%eth0`);
  }
  const anyAddress = ip.family === 4 ? '0.0.0.0' : '::';
  const local = await endpoint(localAddress ?? anyAddress, options.localPort ?? remotePort, ip.family);
  if (local.ip.family !== ip.family)
    throw invalidValue(`${localAddress} and ${remoteAddress} are of different families`);
  return { local, remote };
}

/** `family` is the one to prefer for a name, or 0. */
async function endpoint(name: string, port: number, family: number): Promise<UdpEnds['local'] & { ip: IpAddress }> {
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
    text: `${isIP(address) === 6 ? `[${address}]` : address}:${port}`,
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
