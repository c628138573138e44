/** Where a user's control sockets are, and which of them are alive. */
import { once } from 'node:events';
import { readFileSync, statSync } from 'node:fs';
import { lstat, mkdir, readdir, rm } from 'node:fs/promises';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { codedError, codeOf } from '../base/errors.js';

export const SOCKET_SUFFIX = '.sock';
/** A socket's path has 107 bytes at most (unix(7)), of which our folder and file names need up to 44. */
const LONGEST_BASE = 63;
const OTHERS = 0o077;

function ownUid(): number {
  return process.geteuid?.() ?? 0;
}

/** Who this user is outside the user namespace, so that the root of `unshare -Ur` is not taken for the real one. */
function outerUid(): number {
  const uid = ownUid();
  try {
    for (const line of readFileSync('/proc/self/uid_map', 'utf8').trim().split('\n')) {
      const [inside, outside, count] = line.trim().split(/\s+/).map(Number);
      if (uid >= inside && uid < inside + count) return outside + uid - inside;
    }
  } catch {
    // A kernel without user namespaces has no map.
  }
  return uid;
}

function fits(base: string): boolean {
  return isAbsolute(base) && Buffer.byteLength(base) <= LONGEST_BASE;
}

/** `su` and `sudo -E` pass on another user's runtime folder. */
function isOwnFolder(path: string): boolean {
  try {
    const stats = statSync(path);
    return stats.isDirectory() && stats.uid === ownUid();
  } catch {
    return false;
  }
}

export function controlFolder(): string {
  const runtime = process.env.XDG_RUNTIME_DIR ?? '';
  const temporary = fits(tmpdir()) ? tmpdir() : '/tmp';
  return join(fits(runtime) && isOwnFolder(runtime) ? runtime : temporary, `tapkit-${outerUid()}`);
}

/** Throws unless the folder is a real one that only this user can enter. */
async function verifyFolder(folder: string): Promise<void> {
  const stats = await lstat(folder);
  if (stats.isDirectory() && stats.uid === ownUid() && (stats.mode & OTHERS) === 0) return;
  const remedy = 'remove it, or set XDG_RUNTIME_DIR to a folder of your own';
  throw codedError('EACCES', `${folder} must be a folder of yours with mode 0700; ${remedy}`);
}

export async function createFolder(folder: string): Promise<void> {
  await mkdir(folder, { mode: 0o700 }).catch((error) => {
    if (codeOf(error) !== 'EEXIST') throw error;
  });
  await verifyFolder(folder);
}

/** Removes a socket whose process is gone. It waits for no answer, so a stopped process does not hold it up. */
export async function isListening(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    if (codeOf(error) === 'ECONNREFUSED') await rm(path, { force: true });
    return codeOf(error) === 'EAGAIN';
  } finally {
    socket.destroy();
  }
}

/** The sockets in a folder, which need not exist. Stale ones are removed. */
export async function liveSockets(folder: string): Promise<string[]> {
  try {
    await verifyFolder(folder);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return [];
    throw error;
  }
  const paths = (await readdir(folder))
    .filter((name) => name.endsWith(SOCKET_SUFFIX))
    .map((name) => join(folder, name));
  const listening = await Promise.all(paths.map(isListening));
  return paths.filter((_, index) => listening[index]);
}
