import type { Gateway } from '../../gateway/Gateway.js';
import { SearchList, shortForms } from '../../gateway/policy/search.js';
import type { Flow, FlowResult, GatewayOptions } from '../../gateway/types.js';
import { type DnsLookup, hasRecords } from '../../services/dns/DnsRelay.js';
import { printable } from '../escapes.js';
import { hostsOf, isPlainName, ruleFor } from './naming.js';

/** How many hosts are remembered, how many rules for each, and how many hosts are printed. */
const MOST_HOSTS = 4096;
const MOST_RULES = 8;
const MOST_SHOWN = 20;

const LOOPBACKS = ['127.0.0.1', '::1'];

export interface Denial {
  /** A name or an address. */
  readonly host: string;
  /** The `--deny` rules that matched. */
  readonly deny: string[];
  /** The `--allow` rules that would let the rest through. */
  readonly allow: string[];
}

/** Collects what a gateway's rules deny, for the end of `run`. */
export class DenialSummary {
  readonly #denials = new Map<string, Denial>();
  /** For each name whose lookup was denied: what the program may have asked for. */
  readonly #shortForms = new Map<string, string[]>();
  /** The names that were found as they are, or through the search list. */
  readonly #found = new Set<string>();
  /** The names with a dot that a server has said not to exist. The C library goes on to lengthen those too. */
  readonly #missing = new Set<string>();
  readonly #search: SearchList;
  readonly #hasRules: boolean;
  #isFull = false;

  constructor(
    private readonly gateway: Gateway,
    private readonly options: GatewayOptions,
  ) {
    this.#search = new SearchList(options.dns?.search);
    this.#hasRules = options.allow !== undefined || options.deny !== undefined;
    if (this.#hasRules) gateway.on('lookup', (lookup) => this.#noteLookup(lookup));
    gateway.on('flowEnd', (flow, result) => this.#noteFlow(flow, result));
  }

  /** In the order of their first denial. */
  denials(): Denial[] {
    // The C library lengthens only what it was asked for, so such a name is the program's own.
    const lengthened = new Set([...this.#shortForms.values()].flat());
    const isNoise = ({ host, deny }: Denial) => {
      const forms = this.#shortForms.get(host);
      if (forms === undefined) return false;
      if (deny.length === 0 && this.#found.has(host)) return true;
      return (
        !lengthened.has(host) &&
        forms.some((form) => [this.#denials, this.#found, this.#missing].some((each) => each.has(form)))
      );
    };
    return [...this.#denials.values()].filter((denial) => !isNoise(denial));
  }

  lines(): string[] {
    const denials = this.denials();
    const lines = denials.slice(0, MOST_SHOWN).map((denial) => this.#lineOf(denial));
    const rest = denials.length - lines.length;
    if (rest === 0) return lines;
    return [
      ...lines,
      `Denied ${this.#isFull ? 'at least ' : ''}${rest} more names and addresses; --flows lists them all`,
    ];
  }

  #lineOf({ host, deny, allow }: Denial): string {
    const flags = (flag: string, rules: string[]) => rules.map((rule) => `${flag} ${rule}`).join(' ');
    let remedy = flags('--allow', allow.map(quoted));
    // A first --allow would deny all else.
    if (this.options.allow === undefined)
      remedy = LOOPBACKS.includes(host) ? '--host-loopback' : `--allow '*' ${remedy}`;
    const cause = deny.length === 0 ? '' : ` by ${flags('--deny', deny)}`;
    return `Denied ${printable(host)}${cause}${allow.length === 0 ? '' : `; to let it through, add ${remedy}`}`;
  }

  #noteLookup(lookup: DnsLookup): void {
    const { name, verdict, rule } = lookup;
    const forms = shortForms(name, this.#search.domains());
    if (verdict !== 'denied') {
      if (this.#found.size + this.#missing.size >= MOST_HOSTS) return;
      if (hasRecords(lookup)) for (const form of [name, ...forms]) this.#found.add(form);
      else if (name.includes('.')) this.#missing.add(name);
    } else if (rule !== undefined || !/\.(in-addr|ip6)\.arpa$/.test(name)) {
      // A program goes on without the name of an address, so those lookups are left out.
      if (this.#note(name, rule, isPlainName(name) ? name : undefined)) this.#shortForms.set(name, forms);
    }
  }

  #noteFlow(flow: Flow, { reason, rule }: FlowResult): void {
    if (reason !== 'rule' && reason !== 'restricted') return;
    const [host] = hostsOf(flow, this.gateway);
    // Libraries probe for a cloud's metadata service unasked, but a flow to the loopback is the user's own idea.
    if (!this.#hasRules && !LOOPBACKS.includes(host)) return;
    // No rule opens the other ports of the gateway's name server.
    const isHopeless = [this.gateway.ipv4.dns, this.gateway.ipv6?.dns].includes(flow.address);
    this.#note(host, rule, isHopeless ? undefined : ruleFor(host, flow));
  }

  /** Returns false if there is no room. */
  #note(host: string, denier: string | undefined, remedy: string | undefined): boolean {
    const denial = this.#denials.get(host) ?? { host, deny: [], allow: [] };
    this.#isFull ||= this.#denials.size === MOST_HOSTS;
    if (this.#isFull && !this.#denials.has(host)) return false;
    this.#denials.set(host, denial);
    const [list, rule] = denier === undefined ? [denial.allow, remedy] : [denial.deny, denier];
    if (rule !== undefined && !list.includes(rule) && list.length < MOST_RULES) list.push(rule);
    return true;
  }
}

/** For a shell, to which brackets are a pattern. */
function quoted(rule: string): string {
  return rule.startsWith('[') ? `'${rule}'` : rule;
}
