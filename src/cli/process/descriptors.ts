/**
 * The file descriptors that tapkit inherited, which belong to the command that it runs.
 *
 * Node marks them close-on-exec before any script runs, so they look like its own. But until a script opens something,
 * Node's own are only those of libuv: an epoll instance, an eventfd, a non-blocking pipe and perhaps an io_uring for each
 * event loop, a pipe that serves as a lock, and whatever those loops watch.
 */
import { closeSync, fstatSync, constants as open, openSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { addon } from '../../linux/addon.js';

const O_CLOEXEC = 0o2000000;
const O_ACCMODE = 0o3;
/** What libuv's lock holds while it is free. */
const LOCK_BYTE = 42;

interface Descriptor {
  readonly fd: number;
  /** Such as `pipe:[1234]`. An eventfd has its id added, so that it can be recognised in another process. */
  readonly target: string;
  /** The text of its file in /proc/PID/fdinfo. */
  readonly info: string;
}

const flagsOf = ({ info }: Descriptor) => Number.parseInt(/^flags:\s*(\d+)/m.exec(info)?.[1] ?? '0', 8);
const isNonBlocking = (descriptor: Descriptor) => (flagsOf(descriptor) & open.O_NONBLOCK) !== 0;

/** Empty for a process that we may not look into. */
function descriptorsOf(pid: number | 'self'): Descriptor[] {
  const orNone = <T>(read: () => T[]) => {
    try {
      return read();
    } catch {
      return [];
    }
  };
  return orNone(() => readdirSync(`/proc/${pid}/fd`)).flatMap((fd) =>
    orNone(() => {
      const link = readlinkSync(`/proc/${pid}/fd/${fd}`);
      const info = readFileSync(`/proc/${pid}/fdinfo/${fd}`, 'latin1');
      return [{ fd: Number(fd), target: link + (/^eventfd-id:.*/m.exec(info)?.[0] ?? ''), info }];
    }),
  );
}

/** The two ends of the pipe that `one` belongs to, the reading end first, if this process has exactly those. */
function endsOfPipe(one: Descriptor, all: readonly Descriptor[]): Descriptor[] | null {
  const ends = all.filter(({ target }) => target === one.target && target.startsWith('pipe:'));
  const [reader, writer] = [open.O_RDONLY, open.O_WRONLY].map((mode) =>
    ends.find((end) => (flagsOf(end) & O_ACCMODE) === mode),
  );
  return ends.length === 2 && reader !== undefined && writer !== undefined ? [reader, writer] : null;
}

function looksLikeLibuvs(one: Descriptor, all: readonly Descriptor[]): boolean {
  if ((flagsOf(one) & O_CLOEXEC) === 0) return false;
  if (/^anon_inode:\[(eventpoll|io_uring)\]/.test(one.target)) return true;
  if (one.target.startsWith('anon_inode:[eventfd]')) return isNonBlocking(one);
  const ends = endsOfPipe(one, all);
  return ends !== null && (ends.every(isNonBlocking) || addon().peekLoneByte(ends[0].fd) === LOCK_BYTE);
}

export class InheritedDescriptors {
  /** Those above 2. */
  readonly numbers: readonly number[];
  /** The pipes and sockets whose other end waits for this one to close. */
  readonly #awaited: readonly number[];

  constructor() {
    const all = descriptorsOf('self');
    const loops = all.filter(({ target, fd }) => target.endsWith('[eventpoll]') && fd > 2);
    const watched = new Set(loops.flatMap(({ info }) => info.match(/(?<=^tfd: +)\d+/gm) ?? []).map(Number));
    const others = all.filter(({ fd }) => fd > 2 && !watched.has(fd));
    const suspects = others.filter((one) => looksLikeLibuvs(one, all));
    // What the parent has too, such as the pipe of make's jobserver, is not libuv's, whatever it looks like.
    const parents = new Set(descriptorsOf(process.ppid).map(({ target }) => target));
    const isShared = ({ target }: Descriptor) => /\d/.test(target) && parents.has(target);
    const inherited = others.filter((one) => !suspects.includes(one) || isShared(one));
    this.numbers = inherited.map(({ fd }) => fd);
    this.#awaited = inherited.flatMap((one) => (endsOfPipe(one, all) === null ? one.fd : []));
    for (const fd of this.numbers) addon().setInheritable(fd, 0);
  }

  /**
   * Closes our copies of the pipes and sockets that the command now has, so that their other ends see when the command
   * closes them. `standard` lists those of stdin and stdout that tapkit has no more use for.
   */
  release(standard: readonly number[]): void {
    for (const fd of [...standard, ...this.#awaited]) {
      const status = fstatSync(fd);
      if (!status.isFIFO() && !status.isSocket()) continue;
      closeSync(fd);
      // The new descriptor gets the lowest free number, and so keeps other files from being taken for stdin or stdout.
      if (fd <= 2) openSync('/dev/null', 'r+');
    }
  }
}

let found: InheritedDescriptors | undefined;

/** The first call must come before anything is opened. From then on, no child gets these descriptors by accident. */
export function inheritedDescriptors(): InheritedDescriptors {
  found ??= new InheritedDescriptors();
  return found;
}
