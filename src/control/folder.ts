/** Locates the folder that holds a user's control sockets, and finds the sockets that have a listener. */
import { once } from 'node:events';
import { readFileSync, statSync } from 'node:fs';
import { lstat, mkdir, readdir, rm } from 'node:fs/promises';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { codedError, codeOf } from '../base/errors.js';

export const SOCKET_SUFFIX = '.sock';
/**
 * The maximum length in bytes of the path under which the control folder is created. A socket's path is limited to 107
 * bytes (unix(7)), and the names of the folder and the socket take up to 44 of them.
 */
const LONGEST_BASE = 63;
const OTHERS = 0o077;

function ownUid(): number {
  return process.geteuid?.() ?? 0;
}

/**
 * Returns this user's ID outside the current user namespace. An instance under `unshare -Ur` then uses the folder of
 * the user who started it, so that user can find it, and is not mistaken for the real root.
 */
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

/**
 * Returns whether `path` is a folder that this user owns. After `su` or `sudo -E`, XDG_RUNTIME_DIR can name another
 * user's folder.
 */
function isOwnFolder(path: string): boolean {
  try {
    const stats = statSync(path);
    return stats.isDirectory() && stats.uid === ownUid();
  } catch {
    return false;
  }
}

/**
 * Returns the path of the folder for this user's control sockets: `tapkit-UID` in XDG_RUNTIME_DIR if this user owns
 * that, and otherwise in the temporary folder. An instance and its clients must compute the same path.
 */
export function controlFolder(): string {
  const runtime = process.env.XDG_RUNTIME_DIR ?? '';
  const temporary = fits(tmpdir()) ? tmpdir() : '/tmp';
  return join(fits(runtime) && isOwnFolder(runtime) ? runtime : temporary, `tapkit-${outerUid()}`);
}

/**
 * Throws EACCES unless `folder` is a directory, not a symbolic link, that this user owns and nobody else can access.
 */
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

/**
 * Returns whether a process listens on the Unix socket at `path`, and removes the socket file if the connection is
 * refused. It only connects and waits for no reply, so a suspended process cannot block it.
 */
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

/**
 * Returns the paths of the sockets in `folder` that have a listener, and removes stale ones, such as the socket of a
 * killed process. The list is empty if the folder does not exist.
 */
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
