import { readFileSync, statSync } from 'node:fs';
import { unmap } from '../../wire/addresses.js';
import { IpAddress } from '../../wire/IpAddress.js';
import { tryParseName } from '../../wire/names.js';

/** The names in a hosts(5) file, which a command resolves without asking the gateway's DNS relay. */
export class HostsFile {
  /** The names of each address. Entries for 0.0.0.0, which ad-blocking lists use in great numbers, are left out. */
  #names = new Map<string, string[]>();
  /** The names of loopback addresses. For a command, these names lead to its own namespace and never to the gateway. */
  #local = new Set<string>();
  #version = '';

  constructor(private readonly path: string) {
    this.refresh();
  }

  namesOf(address: string): readonly string[] {
    return this.#names.get(address) ?? [];
  }

  isOnlyLoopback(name: string): boolean {
    return this.#local.has(name) && ![...this.#names.values()].some((names) => names.includes(name));
  }

  /** Reads the file again if it has changed. */
  refresh(): void {
    try {
      const status = statSync(this.path, { throwIfNoEntry: false });
      const version = `${status?.ino} ${status?.size} ${status?.ctimeMs}`;
      if (version !== this.#version) this.#parse(status === undefined ? '' : readFileSync(this.path, 'latin1'));
      this.#version = version;
    } catch {
      // The process may have run out of file descriptors. Keep the previous names until the next attempt.
    }
  }

  #parse(text: string): void {
    this.#names = new Map();
    this.#local = new Set();
    for (const line of text.split('\n')) {
      const [first, ...words] = line.replace(/#.*/s, '').trim().split(/\s+/);
      const given = IpAddress.tryParse(first);
      const address = given === null ? null : unmap(given);
      if (address === null || address.isUnspecified) continue;
      const names = words.flatMap((word) => tryParseName(word) ?? []);
      if (address.isLoopback) for (const name of names) this.#local.add(name);
      else if (!this.#names.get(`${address}`)?.push(...names)) this.#names.set(`${address}`, names);
    }
  }
}
