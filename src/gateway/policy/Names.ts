import type { Clock } from '../../base/clock.js';
import type { NameScreen } from '../../services/dns/DnsRelay.js';
import { unmap } from '../../wire/addresses.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import { Timeout } from '../limits.js';
import type { HostsFile } from './HostsFile.js';
import { NameTable } from './NameTable.js';
import type { Finding, Rules } from './Rules.js';
import { type SearchList, shortForms } from './search.js';

const NONE: readonly string[] = Object.freeze([]);

/**
 * Tracks the names by which a guest may have found each address: through DNS, a CNAME, the search list or the hosts
 * file. It also checks each DNS question and answer against the rules.
 */
export class Names implements NameScreen {
  readonly #ofAddresses = new NameTable();
  /** The names that have led to each CNAME target, which a program may go on to look up directly. */
  readonly #ofTargets = new NameTable();
  #hostsReadAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly rules: () => Rules,
    private readonly search: SearchList,
    /** The host machine's hosts file if the guests are commands, which read that file too. Otherwise null. */
    readonly hosts: HostsFile | null,
    private readonly hasPolicy: boolean,
    private readonly clock: Clock,
  ) {}

  /**
   * Returns the `names` of a new flow: the names that were looked up, latest first, and then those in the hosts file.
   */
  ofFlow(address: string): readonly string[] {
    this.#refreshHosts();
    const asked = this.#ofAddresses.get(address);
    const listed = this.hosts?.namesOf(address) ?? NONE;
    if (asked.length + listed.length === 0) return NONE;
    return Object.freeze([...new Set([...asked.map(({ name }) => name), ...listed])]);
  }

  /** Returns every name of an address that a rule can match, including synonyms. */
  all(address: IpAddress): string[] {
    return [...this.#ofAddresses.allNames(`${address}`), ...(this.hosts?.namesOf(`${address}`) ?? NONE)];
  }

  judgeQuestion(name: string): Finding {
    const rules = this.rules();
    if (rules.isEmpty) return { allowed: true };
    return rules.judgeName([name, ...shortForms(name, this.search.domains())], this.#ofTargets.allNames(name));
  }

  judgeAnswer(name: string, targets: readonly string[], addresses: readonly IpAddress[]): Finding {
    const domains = this.search.domains();
    const spellings = [name, ...targets].flatMap((each) => [each, ...shortForms(each, domains)]);
    const aliases = this.#ofTargets.allNames(name);
    const finding = this.rules().judgeName(spellings, aliases);
    if (!finding.allowed) return finding;
    const keys = addresses.map((address) => `${unmap(address)}`);
    this.#ofAddresses.add({ name, synonyms: [...spellings.slice(1), ...aliases] }, keys);
    for (const alias of [...this.#ofTargets.get(name).toReversed(), { name, synonyms: shortForms(name, domains) }]) {
      this.#ofTargets.add(alias, targets);
    }
    return finding;
  }

  /**
   * Rereads the hosts file if it has changed. Rules and policies must see the current file, so it is checked for every
   * flow. Without either, names are only reported, and the check is rate-limited to save a system call for each flow.
   */
  #refreshHosts(): void {
    if (this.hosts === null) return;
    const now = this.clock.now();
    if (this.rules().isEmpty && !this.hasPolicy && now - this.#hostsReadAt < Timeout.HostsFile) return;
    this.#hostsReadAt = now;
    this.hosts.refresh();
  }
}
