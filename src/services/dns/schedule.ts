/** Decides which servers the relay asks and how long it waits, and which timeout a C library behind the relay needs. */
import { networkInterfaces } from 'node:os';
import { parseServer, quickSchedule, type Schedule } from '../../sockets/dns/ask.js';
import type { Endpoint } from '../../wire/endpoint.js';
import type { ResolvConf } from './resolv-conf.js';

/** The default and maximum values of the options in resolv.conf(5). The timeout is in seconds. */
const NUMBERS = { timeout: { usual: 5, most: 30 }, attempts: { usual: 2, most: 5 } };

/** Returns the value of a numeric option. If the option appears several times, the last occurrence wins. */
function numberOption(options: readonly string[], name: keyof typeof NUMBERS): number {
  const { usual, most } = NUMBERS[name];
  const given = options.flatMap((option) => new RegExp(`^${name}:(\\d+)`).exec(option)?.[1] ?? []).at(-1);
  return Math.max(1, Math.min(most, Number(given ?? usual)));
}

/** Replaces a numeric zone with the device's name. resolv.conf may give an index, but Node accepts only a name. */
function withNamedZone({ address, port }: Endpoint): Endpoint {
  const [host, zone = ''] = address.split('%');
  if (!/^\d+$/.test(zone)) return { address, port };
  const devices = Object.entries(networkInterfaces());
  const [name = zone] = devices.find(([, list]) => list?.some(({ scopeid }) => scopeid === Number(zone))) ?? [];
  return { address: `${host}%${name}`, port };
}

const lengthOfAttempt = (turns: Schedule['turns']) => turns.reduce((sum, { wait }) => sum + wait, 0);

/** Returns the schedule for the servers of the relay's `servers` option. */
export function givenSchedule(servers: readonly string[]): Schedule {
  return quickSchedule(servers.map(parseServer).map(withNamedZone));
}

/**
 * Returns the schedule that the GNU C library follows with these settings. `asked` is the number of earlier queries,
 * which `options rotate` uses to pick the first server.
 */
export function machineSchedule({ servers, options }: ResolvConf, asked = 0): Schedule {
  const timeout = numberOption(options, 'timeout');
  const attempts = numberOption(options, 'attempts');
  const turns = servers.map((server, index) => {
    // With the default timeout, two servers get 5 s each, and three get 5, 3 and 6 s.
    const seconds = index === 0 ? timeout : Math.floor((timeout * 2 ** index) / servers.length);
    return { server: withNamedZone(parseServer(server)), wait: 1000 * Math.max(1, seconds) };
  });
  if (options.includes('rotate')) turns.push(...turns.splice(0, asked % turns.length));
  return { turns, attempts, limit: attempts * lengthOfAttempt(turns), tcp: options.includes('use-vc') };
}

/**
 * Returns the machine's resolver options, adjusted for a C library whose only server is the relay. If the relay has
 * several servers, the timeout is raised so that one attempt of the library lasts until the relay has tried them all.
 */
export function optionsBehindRelay(machine: ResolvConf, servers: readonly string[] | undefined): string[] {
  const { turns } = servers === undefined ? machineSchedule(machine) : givenSchedule(servers);
  const needed = Math.min(NUMBERS.timeout.most, lengthOfAttempt(turns) / 1000 + 1);
  if (turns.length < 2 || needed <= numberOption(machine.options, 'timeout')) return machine.options;
  return [...machine.options.filter((option) => !option.startsWith('timeout:')), `timeout:${needed}`];
}
