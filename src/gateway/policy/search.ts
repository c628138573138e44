/** The DNS search list, which makes a guest's resolver look up `db.corp.test` when a program asks for `db`. */
import { hostname } from 'node:os';
import { readResolvConf } from '../../services/dns/resolv-conf.js';
import { tryParseName } from '../../wire/names.js';

export class SearchList {
  #domains: readonly string[] = [];

  /** `given` is the gateway's `dns.search` option, which replaces the list in /etc/resolv.conf. */
  constructor(private readonly given?: readonly string[]) {}

  /**
   * Returns every domain that a guest's resolver may currently append. The C library prefers `LOCALDOMAIN` to the
   * search list, and without a search list it uses the domain of the host name, so those are included.
   */
  domains(): readonly string[] {
    try {
      const listed = this.given ?? readResolvConf().search;
      const fallback = listed.length === 0 ? (/\.(.+)/.exec(hostname())?.slice(1) ?? []) : [];
      const all = [...listed, ...fallback, ...(process.env.LOCALDOMAIN?.split(/\s+/) ?? [])];
      this.#domains = all.flatMap((domain) => tryParseName(domain) ?? []);
    } catch {
      // No file descriptor is free to read resolv.conf, so keep the previous list.
    }
    return this.#domains;
  }
}

/** Returns the short names that the C library could have expanded to `name` by appending one of `domains`. */
export function shortForms(name: string, domains: readonly string[]): string[] {
  return domains.flatMap((domain) => (name.endsWith(`.${domain}`) ? name.slice(0, -domain.length - 1) : []));
}
