/**
 * Finds the file descriptors that tapkit inherited, so that they can be passed on to the command that it runs.
 *
 * Node marks inherited file descriptors close-on-exec before any script runs, so that flag does not distinguish them
 * from Node's own. They are found by elimination instead. Until a script opens something, Node's only file descriptors
 * are libuv's: for each event loop an epoll instance, an eventfd, a non-blocking pipe and perhaps an io_uring; one pipe
 * that serves as a lock; and whatever the loops watch.
 */
import { closeSync, fstatSync, constants as open, openSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { addon } from '../../linux/addon.js';

const O_CLOEXEC = 0o2000000;
const O_ACCMODE = 0o3;
/** The byte that libuv's lock pipe contains while the lock is free. */
const LOCK_BYTE = 42;

interface Descriptor {
  readonly fd: number;
  /**
   * The target of the link in /proc/PID/fd, such as `pipe:[1234]`. All eventfds have the same target, so an eventfd's
   * ID is appended to make it recognizable in another process.
   */
  readonly target: string;
  /** The contents of the descriptor's file in /proc/PID/fdinfo. */
  readonly info: string;
}

const flagsOf = ({ info }: Descriptor) => Number.parseInt(/^flags:\s*(\d+)/m.exec(info)?.[1] ?? '0', 8);
const isNonBlocking = (descriptor: Descriptor) => (flagsOf(descriptor) & open.O_NONBLOCK) !== 0;

/** Lists the open file descriptors of a process. The list is empty if tapkit may not inspect that process. */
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

/**
 * Returns the read end and the write end of the pipe that `one` belongs to. Returns null unless `all` holds exactly one
 * read end and one write end of that pipe.
 */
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
  /** The inherited file descriptors other than stdin, stdout and stderr. */
  readonly numbers: readonly number[];
  /**
   * The inherited file descriptors that `release` closes if they are pipes or sockets, because another process may be
   * waiting for end-of-file on them. A pipe of which tapkit holds both ends is left out.
   */
  readonly #awaited: readonly number[];

  constructor() {
    const all = descriptorsOf('self');
    const loops = all.filter(({ target, fd }) => target.endsWith('[eventpoll]') && fd > 2);
    const watched = new Set(loops.flatMap(({ info }) => info.match(/(?<=^tfd: +)\d+/gm) ?? []).map(Number));
    const others = all.filter(({ fd }) => fd > 2 && !watched.has(fd));
    const suspects = others.filter((one) => looksLikeLibuvs(one, all));
    // A file that the parent process also has open, such as the pipe of make's jobserver, was inherited, even if it
    // looks like one of libuv's.
    const parents = new Set(descriptorsOf(process.ppid).map(({ target }) => target));
    const isShared = ({ target }: Descriptor) => /\d/.test(target) && parents.has(target);
    const inherited = others.filter((one) => !suspects.includes(one) || isShared(one));
    this.numbers = inherited.map(({ fd }) => fd);
    this.#awaited = inherited.flatMap((one) => (endsOfPipe(one, all) === null ? one.fd : []));
    for (const fd of this.numbers) addon().setInheritable(fd, 0);
  }

  /**
   * Closes tapkit's copies of the pipes and sockets that the command has inherited, so that their other ends see
   * end-of-file as soon as the command closes them. `standard` lists which of stdin (0) and stdout (1) tapkit does not
   * need for itself.
   */
  release(standard: readonly number[]): void {
    for (const fd of [...standard, ...this.#awaited]) {
      const status = fstatSync(fd);
      if (!status.isFIFO() && !status.isSocket()) continue;
      closeSync(fd);
      // /dev/null gets the lowest free number, the one just closed, so that no later file becomes stdin or stdout.
      if (fd <= 2) openSync('/dev/null', 'r+');
    }
  }
}

let found: InheritedDescriptors | undefined;

/**
 * Returns the file descriptors that tapkit inherited. The first call must come before tapkit opens anything. It marks
 * them all close-on-exec, so that no helper process inherits them by accident.
 */
export function inheritedDescriptors(): InheritedDescriptors {
  found ??= new InheritedDescriptors();
  return found;
}
