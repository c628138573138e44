import { accessSync, closeSync, constants, existsSync, openSync, statSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { codeOf, failure, invalidValue } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import type { Gateway } from '../../gateway/Gateway.js';
import { Most } from '../../gateway/limits.js';
import type { Flow } from '../../gateway/types.js';
import { type DnsLookup, hasRecords } from '../../services/dns/DnsRelay.js';
import { hostsOf, isPlainName, ruleFor } from './naming.js';

/**
 * Checks that the file of `--record-rules` is writable, and returns its path. The file is not created or truncated
 * here, so that a run that is killed leaves an earlier file intact.
 */
export function checkRecordFile(path: string): string {
  if (path === '' || path.startsWith('-')) throw invalidValue('Name a file');
  try {
    const status = statSync(path, { throwIfNoEntry: false });
    if (status?.isDirectory()) throw failure('EISDIR', '', '');
    accessSync(status === undefined ? dirname(resolve(path)) : path, constants.W_OK);
    return path;
  } catch (error) {
    throw invalidValue(`It cannot be written (${codeOf(error)})`);
  }
}

/** Implements `--record-rules`: collects the allow rules that would permit what a gateway's guests have reached. */
export class RuleRecorder {
  /** Maps each recorded rule to the comment that follows it in the file, or to an empty string. */
  readonly #rules = new Map<string, string>();
  /** Maps each name that has resolved to whether a flow has since gone to one of its addresses. */
  readonly #names = new Map<string, boolean>();
  /**
   * The path to write, or an open file descriptor. A path such as /dev/stdout is opened in advance, because tapkit may
   * close its own stdout when the command starts.
   */
  readonly #target: string | number;
  #isFull = false;

  private constructor(
    private readonly path: string,
    private readonly gateway: Gateway,
    private readonly logger: Logger,
  ) {
    this.#target = /^\/(dev\/(std|fd\/)|proc\/self\/)/.test(path) ? openSync(path, 'a') : path;
    gateway.on('lookup', (lookup) => this.#noteLookup(lookup));
    gateway.on(
      'flow',
      (flow, verdict) => flow.direction === 'outbound' && verdict !== 'denied' && this.#noteFlow(flow),
    );
  }

  /** Starts recording, or returns null if `path` is undefined because `--record-rules` was not given. */
  static of(gateway: Gateway, path: string | undefined, logger: Logger): RuleRecorder | null {
    return path === undefined ? null : new RuleRecorder(path, gateway, logger);
  }

  /** Returns the contents of the rule file, with its lines sorted. */
  toString(): string {
    // A name that was only looked up needs some rule in order to resolve. A rule for UDP port 53 opens very little.
    for (const [name, isReached] of this.#names) if (!isReached) this.#add(`${name}:53/udp`, 'only looked up');
    const lines = [...this.#rules].map(([rule, comment]) => (comment === '' ? `${rule}\n` : `${rule}  # ${comment}\n`));
    return lines.sort().join('');
  }

  /**
   * Writes the rule file. An existing file is left unchanged if the command failed (`hasFailed`) before it reached
   * anything, as a mistyped command does.
   */
  save(hasFailed = false): void {
    if (hasFailed && `${this}` === '' && this.#target === this.path && existsSync(this.path)) {
      this.logger.warn({}, `${this.path} is unchanged, since the command failed before it reached anything`);
      return;
    }
    try {
      writeFileSync(this.#target, `${this}`);
      if (typeof this.#target === 'number') closeSync(this.#target);
    } catch (error) {
      const code = codeOf(error);
      throw failure(code, `Cannot write the rules to ${this.path} (${code})`, 'Check its folder and the free space.');
    }
    if (this.#isFull) this.logger.warn({}, `${this.path} has only the first ${Most.Rules} rules`);
  }

  #noteLookup(lookup: DnsLookup): void {
    const { name } = lookup;
    if (this.#names.has(name) || !hasRecords(lookup) || !isPlainName(name)) return;
    if (this.#names.size < Most.Rules) this.#names.set(name, false);
    else this.#isFull = true;
  }

  /**
   * Records the rules for a flow. Several names can share the flow's address, and the gateway cannot tell which the
   * guest meant. So this records the most recently resolved name, and every name that has had no flow yet.
   */
  #noteFlow(flow: Flow): void {
    for (const [index, host] of hostsOf(flow, this.gateway).entries()) {
      const isWaiting = this.#names.get(host) === false;
      if (isWaiting) this.#names.set(host, true);
      if (isWaiting || index === 0)
        this.#add(ruleFor(host, flow), flow.protocol === 'icmp' ? 'for ping; opens every port' : '');
    }
  }

  #add(rule: string, comment: string): void {
    if (this.#rules.size < Most.Rules || this.#rules.has(rule)) this.#rules.set(rule, comment);
    else this.#isFull = true;
  }
}
