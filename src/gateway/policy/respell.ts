/** Guesses which rule the user meant by a text that is not a valid rule, so that the error can suggest it. */
import { domainToASCII } from 'node:url';

const PORTS: Record<string, number | undefined> = {
  ssh: 22,
  dns: 53,
  http: 80,
  ws: 80,
  https: 443,
  wss: 443,
  git: 9418,
};

function fromUrl(text: string): string[] {
  const [, scheme, host, port] = /^([a-z+]+):\/\/(?:[^/@]*@)?(\[.*\]|[^:/]+)(?::(\d+))?/.exec(text) ?? [];
  if (host === undefined) return [];
  const number = port ?? PORTS[scheme.replace(/.*\+/, '')];
  return [`${host}${number === undefined ? '' : `:${number}`}${/^(tcp|udp)$/.test(scheme) ? `/${scheme}` : ''}`];
}

/** Converts an address with wildcards, such as 10.1.*.* or 10.1.x, to a network, such as 10.1.0.0/16. */
export function fromWildAddress(text: string): string[] {
  const [, fixed, rest] = /^((?:\d+\.){1,3})[*x](?:\.[*x])*(:.*|\/[a-z]+)?$/.exec(text) ?? [];
  if (fixed === undefined) return [];
  const numbers = fixed.split('.').slice(0, -1);
  return [`${[...numbers, 0, 0, 0].slice(0, 4).join('.')}/${8 * numbers.length}${rest ?? ''}`];
}

/** Returns candidate spellings, with the likeliest first. The caller must filter out those that are not valid rules. */
export function respellings(given: string): string[] {
  const text = given.toLowerCase().replace(/^--(allow|deny)[ =]+|^- +|^["']|["'],?$|[,;]$/g, '');
  return [
    text,
    ...fromUrl(text),
    ...fromWildAddress(text),
    text.replace(/^\w+@([^:]+):.*/, '$1:22'),
    text.replace(/^(\.|\*+\.?)(?=\w)/, '*.'),
    text.replace(/^:?(\d{1,5}(\/(tcp|udp))?)$/, '*:$1'),
    text.replace(/:([a-z]+)$/, (whole, service) => (service in PORTS ? `:${PORTS[service]}` : whole)),
    text.replace(/:\*?$/, ''),
    text.replace(/[: ](tcp|udp)$/, '/$1'),
    text.replace(/^(tcp|udp)[: ](.*)/, '$2/$1'),
    text.replace(/(\/(?:tcp|udp))(:\d+)$/, '$2$1'),
    text.replace(/^([^:]+)(:\d+)(\/\d+)$/, '$1$3$2'),
    text.replace(/^(\S+)\s+(\d+)$/, '$1:$2'),
    text.replace(/^([^/]+)\/$/, '$1'),
    text.replace(/^([^/]+[a-z])\/(\d+)$/, '$1:$2'),
    text.replace(/[^*.:/]+/g, (label) => (/^[!-~]+$/.test(label) ? label : domainToASCII(label) || label)),
  ];
}
