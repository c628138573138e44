import { accessSync, closeSync, constants, existsSync, openSync, statSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { codeOf, failure, invalidValue } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import type { Gateway } from '../../gateway/Gateway.js';
import { Most } from '../../gateway/limits.js';
import type { Flow } from '../../gateway/types.js';
import { type DnsLookup, hasRecords } from '../../services/dns/DnsRelay.js';
import { hostsOf, isPlainName, ruleFor } from './naming.js';

/** Throws unless the file can be written at the end. It is neither made nor emptied now, since a run may be killed. */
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

/** For `--record-rules`: collects the rules that allow what a gateway's guests reach. */
export class RuleRecorder {
  /** Each rule, with its comment. */
  readonly #rules = new Map<string, string>();
  /** The names that have had an answer, and whether a flow has followed. */
  readonly #names = new Map<string, boolean>();
  /** A path such as /dev/stdout is opened at once, since our own descriptor may be closed when the command starts. */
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

  /** Null without a path. */
  static of(gateway: Gateway, path: string | undefined, logger: Logger): RuleRecorder | null {
    return path === undefined ? null : new RuleRecorder(path, gateway, logger);
  }

  /** The file's text. */
  toString(): string {
    // Any rule for a name lets it resolve, and this one opens next to nothing.
    for (const [name, isReached] of this.#names) if (!isReached) this.#add(`${name}:53/udp`, 'only looked up');
    const lines = [...this.#rules].map(([rule, comment]) => (comment === '' ? `${rule}\n` : `${rule}  # ${comment}\n`));
    return lines.sort().join('');
  }

  /** Writes the file. A command that failed before it reached anything, as a mistyped one does, spares an earlier list. */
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

  /** Of the names that share an address, the flow may be for the latest, or for any that no flow has followed yet. */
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
