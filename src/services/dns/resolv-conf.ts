/** Reads the machine's resolver settings, which resolv.conf(5) describes. */
import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { codeOf, isShortage } from '../../base/errors.js';
import { tryParseName } from '../../wire/names.js';

export interface ResolvConf {
  servers: string[];
  search: string[];
  options: string[];
}

/** The C library uses only this many name servers (MAXNS). */
const MOST_SERVERS = 3;
const MOST_DOMAINS = 256;

/** Parses resolv.conf, and skips lines that it does not understand. If no server is listed, 127.0.0.1 is used. */
export function parseResolvConf(text: string): ResolvConf {
  const servers: string[] = [];
  const options: string[] = [];
  let search: string[] = [];
  for (const line of text.split(/[\r\n]/)) {
    const [key, ...values] = line
      .replace(/[#;].*/s, '')
      .trim()
      .split(/\s+/);
    if (key === 'nameserver' && isIP(values[0]) !== 0) servers.push(values[0]);
    else if (key === 'search' || key === 'domain') search = values.flatMap((value) => tryParseName(value) ?? []);
    else if (key === 'options') options.push(...values.filter((value) => /^[\w:-]+$/.test(value)));
  }
  return {
    servers: servers.length === 0 ? ['127.0.0.1'] : servers.slice(0, MOST_SERVERS),
    search: search.slice(0, MOST_DOMAINS),
    options,
  };
}

/** Reads /etc/resolv.conf. An unreadable file counts as empty, unless the process is out of file descriptors. */
function readText(): string {
  try {
    return readFileSync('/etc/resolv.conf', 'utf8');
  } catch (error) {
    if (isShortage(codeOf(error))) throw error;
    return '';
  }
}

/** The variable RES_OPTIONS amends the file's options, as it does for the C library. */
export function readResolvConf(): ResolvConf {
  return parseResolvConf(`${readText()}\noptions ${process.env.RES_OPTIONS ?? ''}`);
}
