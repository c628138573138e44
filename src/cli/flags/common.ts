/** The flags that several commands share. Every value is checked before anything is opened. */

import { type Command, InvalidArgumentError, Option } from 'commander';
import { BACK_ENDS, type IoBackEnd } from '../../drivers/pump/back-ends.js';
import { type DeviceOptions, QueueLength } from '../../drivers/tap/options.js';
import { formatMac, parseStationMac } from '../../wire/ethernet.js';
import { IpAddress, parseCidr } from '../../wire/IpAddress.js';
import { LOG_LEVELS } from '../logger.js';
import { messageOf } from '../output.js';
import { stdout } from '../process/streams.js';

export interface CommonOptions {
  json?: boolean;
  logLevel: string;
}

export interface IoFlags {
  io: 'auto' | IoBackEnd;
  busyPoll?: boolean;
}

export interface DeviceFlags extends CommonOptions, IoFlags {
  mtu?: number;
  queueLength?: number;
  offload: boolean;
  capture?: string;
  snaplen?: number;
}

export interface HostFlags extends DeviceFlags {
  address?: string[];
  hostAddress?: string[];
  gateway?: string[];
  mac?: string;
  tun?: boolean;
  isolate?: boolean;
  dhcp?: boolean;
}

/** Wraps a parser, so that commander reports any error that it throws as an invalid value of the flag. */
export function checked<T>(parse: (text: string) => T): (text: string) => T {
  return (text) => {
    try {
      return parse(text);
    } catch (error) {
      throw new InvalidArgumentError(`${messageOf(error)}.`);
    }
  };
}

function numberIn(form: RegExp, what: string, least: number, most: number): (text: string) => number {
  return (text) => {
    if (form.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give ${what} from ${least} to ${most}.`);
  };
}

export function integer(least: number, most: number): (text: string) => number {
  return numberIn(/^\d+$/, 'a whole number', least, most);
}

export function seconds(least: number, most: number): (text: string) => number {
  return numberIn(/^(\d+\.?\d*|\.\d+)$/, 'a number of seconds', least, most);
}

/** Returns a commander parser for a flag that may be repeated. It collects the parsed values without duplicates. */
export function repeatable(parse: (text: string) => string): (text: string, earlier?: string[]) => string[] {
  return (text, earlier = []) => [...new Set([...earlier, checked(parse)(text)])];
}

export function cidr(text: string): string {
  const { address, prefixLength } = parseCidr(text);
  return `${address}/${prefixLength}`;
}

function captureTarget(text: string): string {
  if (text === '') throw new InvalidArgumentError('Name a file, or - for stdout.');
  if (text === '-' && stdout.isTTY) {
    throw new InvalidArgumentError('A terminal cannot show pcapng; add `| tcpdump -nr -`, or name a file.');
  }
  return text;
}

export function addCommonOptions(command: Command): Command {
  return command
    .option('--json', 'print JSON')
    .addOption(
      new Option('--log-level <level>', 'the lowest level to log on stderr').choices(LOG_LEVELS).default('warn'),
    );
}

export function addIoOptions(command: Command): Command {
  return command
    .addOption(
      new Option('--io <backend>', 'the I/O back end that reads and writes frames')
        .choices(['auto', ...BACK_ENDS])
        .default('auto'),
    )
    .option('--busy-poll', 'poll briefly before sleeping: lower latency for more CPU');
}

export function addDeviceOptions(command: Command): Command {
  return addIoOptions(command)
    .option('--mtu <n>', 'the MTU; a new device has 1500', integer(68, 65_521))
    .option(
      '--queue-length <frames>',
      `how many frames may wait in Linux to be read (default: ${QueueLength.Default})`,
      integer(QueueLength.Least, QueueLength.Most),
    )
    .option('--no-offload', 'turn checksum and segmentation offloads off')
    .option('--capture <file>', 'write the frames as pcapng; - is stdout', captureTarget)
    .option('--snaplen <n>', 'capture at most this many bytes of a frame', integer(1, 262_144));
}

export function addHostOptions(command: Command): Command {
  const gateway = repeatable((text) => IpAddress.parse(text.trim()).toString());
  const mac = checked((text) => formatMac(parseStationMac(text)));
  return addDeviceOptions(command)
    .option('--address <cidr>', "the stack's address; repeatable (default: 10.77.0.2/24)", repeatable(cidr))
    .option('--host-address <cidr>', "the Linux side's address; repeatable (default: 10.77.0.1/24)", repeatable(cidr))
    .option('--gateway <address>', "the stack's default gateway; one for IPv4 and one for IPv6", gateway)
    .addOption(new Option('--mac <address>', "the stack's MAC address").argParser(mac).conflicts('tun'))
    .option('--tun', 'use a TUN device: IP packets without Ethernet')
    .option('--isolate', 'run in a private network namespace, without root where the system allows');
}

export function deviceOptions({ mtu, queueLength, offload, io, busyPoll }: DeviceFlags): DeviceOptions {
  return { mtu, queueLength, offload, io, busyPoll };
}
