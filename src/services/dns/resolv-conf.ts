/** The machine's resolver settings, as resolv.conf(5) has them. */
import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { codeOf, isShortage } from '../../base/errors.js';
import { tryParseName } from '../../wire/names.js';

export interface ResolvConf {
  servers: string[];
  search: string[];
  options: string[];
}

/** The C library asks no more. */
const MOST_SERVERS = 3;
const MOST_DOMAINS = 256;

/** Skips what it does not understand. Without a server, the machine itself is one. */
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

/** A file that cannot be read counts as empty, unless that is for want of descriptors. */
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
