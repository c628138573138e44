import { type LookupAddress, lookup as systemLookup } from 'node:dns';
import { setMaxListeners } from 'node:events';
import { isIP, type LookupFunction } from 'node:net';
import { causedError } from '../../base/errors.js';
import { unmap } from '../../wire/addresses.js';
import { addressQuery, chainOfAnswer, codeOfAnswer, DnsCode, isTruncated } from '../../wire/dns.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import { tryParseName } from '../../wire/names.js';
import { ask, type Network, parseServer, quickSchedule } from './ask.js';
import type { NameServers } from './NameServers.js';

export interface ResolverHost extends Network {
  /** Returns null if the stack was neither given name servers nor told to learn them. */
  nameServers(): NameServers | null;
  canReach(address: IpAddress): boolean;
}

const LOCALHOST = [
  { address: '127.0.0.1', family: 4 },
  { address: '::1', family: 6 },
];

/** Returns the addresses of `localhost`, which is never sent to a server (RFC 6761, 6.3), or null for other names. */
export function localAddresses(name: string, family: number): LookupAddress[] | null {
  return name.toLowerCase() === 'localhost'
    ? LOCALHOST.filter((entry) => (family || entry.family) === entry.family)
    : null;
}

/** Returns the names to query for `name`, in the order that a C library uses with `ndots:1`. */
function candidates(name: string, search: readonly string[]): string[] {
  const completed = name.endsWith('.') ? [] : search.map((domain) => `${name}.${domain}`);
  return (name.includes('.') ? [name, ...completed] : [...completed, name]).flatMap((text) => tryParseName(text) ?? []);
}

/** Resolves host names by sending DNS queries through a stack. It keeps no cache. */
export class Resolver {
  readonly #closing = new AbortController();

  constructor(private readonly host: ResolverHost) {
    setMaxListeners(0, this.#closing.signal);
  }

  /**
   * The default `lookup` function of the stack's sockets. It falls back to `dns.lookup` if the stack was neither given
   * name servers nor told to learn them.
   */
  readonly socketLookup: LookupFunction = (name, options, callback) => {
    if (this.host.nameServers() === null) return systemLookup(name, options, callback);
    this.lookup(name, Number(options.family ?? 0)).then(
      (found) => process.nextTick(callback, null, options.all ? found : found[0].address, found[0].family),
      (error) => process.nextTick(callback, error),
    );
  };

  /**
   * Resolves a name. Addresses that have a route come first, and otherwise IPv4 comes before IPv6. The error codes are
   * those of `dns.lookup`.
   */
  async lookup(hostname: string, family: number): Promise<LookupAddress[]> {
    if (isIP(hostname) !== 0) return [{ address: hostname, family: isIP(hostname) }];
    const local = localAddresses(hostname, family);
    if (local !== null) return local.map((entry) => ({ ...entry }));
    const { servers = [], search = [] } = this.host.nameServers() ?? {};
    const families = ([4, 6] as const).filter((each) => (family || each) === each);
    const fail = (code: string, reason: string, cause?: unknown) =>
      Object.assign(causedError(code, `Cannot look up ${hostname}: ${reason} (${code})`, cause), { hostname });
    if (servers.length === 0) throw fail('EAI_AGAIN', 'the stack has no name server');
    let failure: PromiseRejectedResult | undefined;
    for (const name of candidates(hostname, search)) {
      const results = await Promise.allSettled(families.map((each) => this.#addressesOf(name, each, servers)));
      const found = results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
      if (this.#closing.signal.aborted) throw fail('ECANCELED', 'the stack was closed');
      if (found.length > 0) return this.#sorted(found);
      failure ??= results.find((result) => result.status === 'rejected');
      if (failure?.reason.code === 'ETIMEOUT') break;
    }
    throw failure ? fail('EAI_AGAIN', failure.reason.message, failure.reason) : fail('ENOTFOUND', 'it has no address');
  }

  close(): void {
    this.#closing.abort();
  }

  async #addressesOf(name: string, family: 4 | 6, servers: string[]): Promise<IpAddress[]> {
    const query = addressQuery(name, family);
    const answer = await ask(this.host, quickSchedule(servers.map(parseServer)), query, this.#closing.signal);
    const code = codeOfAnswer(answer);
    if (code !== DnsCode.NoError && code !== DnsCode.NoSuchName) throw new Error(`the server gave error code ${code}`);
    if (isTruncated(answer)) throw new Error('the answer needs TCP, which failed');
    return chainOfAnswer(answer, query).addresses.filter((address) => address.family === family);
  }

  #sorted(found: IpAddress[]): LookupAddress[] {
    const rank = (address: IpAddress) => Number(!this.host.canReach(unmap(address)));
    return found.sort((a, b) => rank(a) - rank(b)).map((each) => ({ address: each.toString(), family: each.family }));
  }
}
