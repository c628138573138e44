import { type FSWatcher, unwatchFile, watch, watchFile } from 'node:fs';

const PATH = '/etc/resolv.conf';
/** The interval in milliseconds at which the host machine's file is polled. */
const POLL = 1000;

/**
 * Maintains the file that is bind-mounted over /etc/resolv.conf for a guest's commands. The file is mounted again
 * whenever its text changes, or the host machine replaces its own resolv.conf.
 */
export class ResolvConfMount {
  #text: string;
  #watcher: FSWatcher | undefined;
  /** Whether the file must be mounted again, because the commands may see something other than `text`. */
  #stale = false;
  #mounting = false;

  constructor(
    /** Builds the file's text from the host machine's current settings. */
    private readonly compose: () => string,
    /** Bind-mounts a file with this text for each running command. */
    private readonly mount: (text: string) => Promise<unknown>,
    /** The initial text, from a recent call of `compose`. */
    text: string,
  ) {
    this.#text = text;
    // Polling detects changes that a watch on /etc misses: to a symbolic link's target, and to a file that Docker
    // mounted.
    watchFile(PATH, { persistent: false, interval: POLL }, this.#onChange);
    try {
      // When the host machine replaces its file, Linux removes the bind mounts over that file in other namespaces.
      this.#watcher = watch('/etc', { persistent: false }, (event, name) => {
        if (event === 'rename' && name === 'resolv.conf') this.#refresh(true);
      }).on('error', () => {});
    } catch {
      // The user may have run out of inotify watches. Polling then detects a replaced file, a little later.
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
      // No file descriptor was free to read the host machine's file, so the commands keep their current settings.
    }
    this.#stale ||= unmounted || this.#text !== before;
    if (!this.#mounting) void this.#mountLatest();
  }

  /** Mounts the latest text. Only one mount runs at a time, so that an older text cannot end up over a newer one. */
  async #mountLatest(): Promise<void> {
    this.#mounting = true;
    while (this.#stale) {
      this.#stale = false;
      await this.mount(this.#text);
    }
    this.#mounting = false;
  }
}
