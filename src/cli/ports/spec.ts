/**
 * Parses the PORT arguments of `tapkit bridge` and `tapkit gateway`. A port is either the name of a TAP device or the
 * address of a socket that carries frames: `udp:`, `vxlan:`, `unix:` or `tcp:`.
 */
import { isIP } from 'node:net';
import { invalidValue } from '../../base/errors.js';
import type { UdpCardOptions } from '../../drivers/udp/options.js';
import { checkDeviceName } from '../../linux/attach.js';
import { Vxlan } from '../../wire/vxlan.js';

export type StreamAddress = { path: string } | { host: string; port: number };

export type PortSpec = { text: string } & (
  | { kind: 'tap' }
  | { kind: 'udp'; options: UdpCardOptions }
  | { kind: 'stream'; address: StreamAddress; listen: boolean }
);

const FORMS: Record<string, string> = {
  udp: 'udp:PEER:PORT[,local=ADDRESS:PORT]',
  vxlan: 'vxlan:PEER[:PORT][,peer=PEER[:PORT]]...,vni=N[,local=ADDRESS[:PORT]]',
  unix: 'unix:PATH[,listen]',
  tcp: 'tcp:HOST:PORT[,listen]',
};

const PORT_FORMS = ['NAME', ...Object.values(FORMS)];

export const PORT_HELP = `\nPorts, with IPv6 addresses in brackets:\n  ${PORT_FORMS.join('\n  ')}`;

/** The maximum length of a Unix socket's path in bytes (unix(7)). Node would silently truncate a longer path. */
const LONGEST_PATH = 107;

/**
 * Parses a PORT argument. Text without a colon is a device name, since device names cannot contain one. For an invalid
 * port this throws an error that gives the cause and the correct syntax.
 */
export function parsePortSpec(text: string): PortSpec {
  const [, scheme, rest] = /^([^:]*):(.*)$/s.exec(text) ?? [];
  if (scheme === undefined) {
    checkDeviceName(text);
    return { text, kind: 'tap' };
  }
  if (!Object.hasOwn(FORMS, scheme))
    throw invalidValue(`"${text}" is not a port; give one of ${PORT_FORMS.join('  ')}`);
  try {
    if (scheme === 'udp' || scheme === 'vxlan')
      return { text, kind: 'udp', options: udpOptions(rest, scheme === 'vxlan') };
    const place = rest.replace(/,listen$/, '');
    return {
      text,
      kind: 'stream',
      address: scheme === 'unix' ? unixAddress(place) : tcpAddress(place),
      listen: place !== rest,
    };
  } catch (error) {
    throw invalidValue(`"${text}" ${(error as Error).message}; write it like ${FORMS[scheme]}`);
  }
}

function number(what: string, text: string, least: number, most: number): number {
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  throw new Error(`needs a ${what} from ${least} to ${most}, not "${text}"`);
}

function hostAndPort(text: string): { host: string; port: number | undefined } {
  const [, bracketed, plain, port] = /^(?:\[(.*)\]|([\w.-]+))(?::([^:]*))?$/.exec(text) ?? [];
  if (plain === undefined && isIP(bracketed ?? '') !== 6) {
    throw new Error(/^[^[]*:.*:/.test(text) ? 'needs brackets around an IPv6 address' : `has no host in "${text}"`);
  }
  // Reject incomplete IPv4 addresses, because a resolver would read 10.1 as 10.0.0.1.
  if (/^[\d.]+$/.test(plain ?? '') && isIP(plain) === 0) throw new Error(`has "${plain}", which is not an IP address`);
  return { host: plain ?? bracketed, port: port === undefined ? undefined : number('port', port, 1, 0xffff) };
}

function udpOptions(text: string, vxlan: boolean): UdpCardOptions {
  const [peer, ...settings] = text.split(',');
  const remote = hostAndPort(peer);
  const options: UdpCardOptions = { remoteAddress: remote.host, remotePort: remote.port };
  for (const setting of settings) {
    const [, name, value] = /^(\w+)=(.*)$/s.exec(setting) ?? [];
    if (name === 'local' && options.localAddress === undefined) {
      const local = hostAndPort(value);
      options.localAddress = local.host;
      options.localPort = local.port;
    } else if (name === 'peer' && vxlan) {
      hostAndPort(value);
      options.peers = [...(options.peers ?? []), value];
    } else if (name === 'vni' && vxlan && options.vni === undefined) {
      options.vni = number('vni', value, 0, Vxlan.MostVni);
    } else {
      throw new Error(`has the unknown or repeated setting "${setting}"`);
    }
  }
  if (vxlan && options.vni === undefined) throw new Error('needs a vni');
  if (!vxlan && remote.port === undefined) throw new Error("needs the peer's port");
  return options;
}

function unixAddress(path: string): StreamAddress {
  if (path === '' || Buffer.byteLength(path) > LONGEST_PATH)
    throw new Error(`needs a path of 1 to ${LONGEST_PATH} bytes`);
  return { path };
}

function tcpAddress(text: string): StreamAddress {
  const [place, setting] = text.split(',');
  if (setting !== undefined) throw new Error(`has the unknown or repeated setting "${setting}"`);
  const { host, port } = hostAndPort(place);
  if (port === undefined) throw new Error('needs a port');
  return { host, port };
}
