import { type FSWatcher, unwatchFile, watch, watchFile } from 'node:fs';

const PATH = '/etc/resolv.conf';
/** Milliseconds between looks at the machine's file. */
const POLL = 1000;

/** Keeps the file that covers /etc/resolv.conf for a guest's commands in place, and in step with the machine's. */
export class ResolvConfMount {
  #text: string;
  #watcher: FSWatcher | undefined;
  /** Whether the commands may see something other than `text`. */
  #stale = false;
  #mounting = false;

  constructor(
    /** Makes the text from the machine's present settings. */
    private readonly compose: () => string,
    /** Gives the running commands this text. */
    private readonly mount: (text: string) => Promise<unknown>,
    /** What `compose` gave a moment ago. */
    text: string,
  ) {
    this.#text = text;
    // Polling sees what a watch of /etc misses: the target of a symbolic link, and a file that Docker has mounted.
    watchFile(PATH, { persistent: false, interval: POLL }, this.#onChange);
    try {
      // When the machine replaces its file, Linux takes away what is mounted on it in other namespaces.
      this.#watcher = watch('/etc', { persistent: false }, (event, name) => {
        if (event === 'rename' && name === 'resolv.conf') this.#refresh(true);
      }).on('error', () => {});
    } catch {
      // A user can run out of watches. Polling then finds a replaced file, a little later.
    }
    this.#refresh(false);
  }

  get text(): string {
    return this.#text;
  }

  close(): void {
    this.#stale = false;
    this.#watcher?.close();
    unwatchFile(PATH, this.#onChange);
  }

  readonly #onChange = () => this.#refresh(this.#watcher === undefined);

  #refresh(unmounted: boolean): void {
    const before = this.#text;
    try {
      this.#text = this.compose();
    } catch {
      // There is no descriptor to read the file with, so the commands keep the settings that they have.
    }
    this.#stale ||= unmounted || this.#text !== before;
    if (!this.#mounting) void this.#mountLatest();
  }

  /** One mount at a time, so that an older text never lands on a newer one. */
  async #mountLatest(): Promise<void> {
    this.#mounting = true;
    while (this.#stale) {
      this.#stale = false;
      await this.mount(this.#text);
    }
    this.#mounting = false;
  }
}
