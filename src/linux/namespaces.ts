/**
 * Checks how this user can create a private network namespace. Node cannot enter one itself because it has threads, so
 * the `unshare` command starts a new process.
 */

import { readFileSync } from 'node:fs';
import { failure } from '../base/errors.js';
import * as load from '../base/lazy.js';
import { systemError } from './errno.js';

function tryUnshare(flags: string[]): string | null {
  const { error, status, signal, stderr } = load
    .childProcess()
    .spawnSync('unshare', [...flags, process.execPath, '--version'], {
      encoding: 'utf8',
    });
  if (error !== undefined) {
    const { code, errno = 0 } = error as NodeJS.ErrnoException;
    if (code !== 'ENOENT') throw systemError(errno, 'run `unshare`');
    throw failure(code, 'The `unshare` command was not found', 'Install util-linux, which supplies it.');
  }
  // A signal to our whole process group, such as from Ctrl-C, says nothing about the system's support, so try again.
  if (signal === 'SIGINT' || signal === 'SIGTERM' || signal === 'SIGHUP') return tryUnshare(flags);
  return status === 0 ? null : stderr.trim();
}

const WITH_USER_NAMESPACE = ['--user', '--map-root-user', '--net'];

/** Throws unless this user can make a network namespace inside a user namespace. */
export function requireUserNamespaces(): void {
  const refusal = tryUnshare(WITH_USER_NAMESPACE);
  if (refusal !== null) throw userNamespacesRefused(refusal);
}

export function userNamespacesRefused(refusal: string): Error {
  return failure(
    'EPERM',
    `This system refuses user namespaces (${refusal})`,
    'Run as root, or have root allow them: user.max_user_namespaces above 0, kernel.unprivileged_userns_clone=1 on ' +
      'Debian, kernel.apparmor_restrict_unprivileged_userns=0 on Ubuntu; start a container with `--cap-add SYS_ADMIN`.',
  );
}

/** Returns the flags with which `unshare` gives this user a network namespace and all capabilities over it. */
export function unshareFlags(): string[] {
  if (tryUnshare(['--net']) === null) return ['--net'];
  requireUserNamespaces();
  return WITH_USER_NAMESPACE;
}

/** Whether this user namespace maps a group id. If /proc cannot be read, the id is assumed to be mapped. */
export function isGroupMapped(gid: number): boolean {
  try {
    const ranges = readFileSync('/proc/self/gid_map', 'utf8').matchAll(/(\d+) +\d+ +(\d+)/g);
    return [...ranges].some(([, first, count]) => gid >= Number(first) && gid < Number(first) + Number(count));
  } catch {
    return true;
  }
}
