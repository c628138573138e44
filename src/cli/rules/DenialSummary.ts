import type { Gateway } from '../../gateway/Gateway.js';
import { SearchList, shortForms } from '../../gateway/policy/search.js';
import type { Flow, FlowResult, GatewayOptions } from '../../gateway/types.js';
import { type DnsLookup, hasRecords } from '../../services/dns/DnsRelay.js';
import { printable } from '../escapes.js';
import { hostsOf, isPlainName, ruleFor } from './naming.js';

/** Limits on the number of hosts that are recorded, the rules recorded for each host, and the hosts printed. */
const MOST_HOSTS = 4096;
const MOST_RULES = 8;
const MOST_SHOWN = 20;

const LOOPBACKS = ['127.0.0.1', '::1'];

export interface Denial {
  /** The DNS name or IP address that was denied. */
  readonly host: string;
  /** The `--deny` rules that matched. */
  readonly deny: string[];
  /** The `--allow` rules to add, for the host's traffic that was denied without matching a `--deny` rule. */
  readonly allow: string[];
}

/** Collects the flows and DNS lookups that a gateway denies, for the summary that `tapkit run` prints at its end. */
export class DenialSummary {
  readonly #denials = new Map<string, Denial>();
  /**
   * Maps each name whose lookup was denied to its short forms: the name without a domain of the search list, such as
   * `db` for `db.corp.test`. The program may have asked its C library for a short form.
   */
  readonly #shortForms = new Map<string, string[]>();
  /** The names that resolved, either as they are or with a domain of the search list appended. */
  readonly #found = new Set<string>();
  /**
   * The names with a dot for which a lookup returned no records. The C library then tries such a name again with each
   * domain of the search list appended.
   */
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

  /**
   * Returns the denied hosts in the order of their first denial. It leaves out the names that the C library only tried
   * on its way through the search list.
   */
  denials(): Denial[] {
    // The C library appends search domains only to a name that the program asked for. So a name that is the short form
    // of another denied name came from the program, and is not noise.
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
    // Adding the first --allow rule would deny all other traffic, so suggest flags that keep the rest allowed.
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
      // Reverse lookups are left out unless a --deny rule matched, since programs carry on when those fail.
      if (this.#note(name, rule, isPlainName(name) ? name : undefined)) this.#shortForms.set(name, forms);
    }
  }

  #noteFlow(flow: Flow, { reason, rule }: FlowResult): void {
    if (reason !== 'rule' && reason !== 'restricted') return;
    const [host] = hostsOf(flow, this.gateway);
    // Without rules, report only flows to the loopback, which the user probably intended. Other restricted flows are
    // mostly libraries that probe for a cloud's metadata service on their own.
    if (!this.#hasRules && !LOOPBACKS.includes(host)) return;
    // No rule can open a port other than DNS on the gateway's name server, so there is no rule to suggest.
    const isHopeless = [this.gateway.ipv4.dns, this.gateway.ipv6?.dns].includes(flow.address);
    this.#note(host, rule, isHopeless ? undefined : ruleFor(host, flow));
  }

  /**
   * Records a denial of `host`. `denier` is the `--deny` rule that matched, if any, and `remedy` is the `--allow` rule
   * to suggest otherwise. Returns false if the host is new and `MOST_HOSTS` hosts are already recorded.
   */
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

/** Quotes a rule that starts with a bracketed IPv6 address, since a shell treats brackets as a glob pattern. */
function quoted(rule: string): string {
  return rule.startsWith('[') ? `'${rule}'` : rule;
}
