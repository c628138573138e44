/** The search list, by which a guest that is asked for `db` looks up `db.corp.test`. */
import { hostname } from 'node:os';
import { readResolvConf } from '../../services/dns/resolv-conf.js';
import { tryParseName } from '../../wire/names.js';

export class SearchList {
  #domains: readonly string[] = [];

  /** `given` is the gateway's `dns.search`. */
  constructor(private readonly given?: readonly string[]) {}

  /** Whichever a guest may use now. The C library prefers LOCALDOMAIN, and falls back on the domain of the host's name. */
  domains(): readonly string[] {
    try {
      const listed = this.given ?? readResolvConf().search;
      const fallback = listed.length === 0 ? (/\.(.+)/.exec(hostname())?.slice(1) ?? []) : [];
      const all = [...listed, ...fallback, ...(process.env.LOCALDOMAIN?.split(/\s+/) ?? [])];
      this.#domains = all.flatMap((domain) => tryParseName(domain) ?? []);
    } catch {
      // There is no descriptor to read resolv.conf with, so the last list stands.
    }
    return this.#domains;
  }
}

/** What a program may have asked its C library for, if that looks up `name`. */
export function shortForms(name: string, domains: readonly string[]): string[] {
  return domains.flatMap((domain) => (name.endsWith(`.${domain}`) ? name.slice(0, -domain.length - 1) : []));
}
