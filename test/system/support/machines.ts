/** Turns a test's namespace into the kinds of machine that users have. */
import { constants } from 'node:os';
import { join } from 'node:path';
import { createNamespace, NODE, ROOT, temporaryFolder } from './namespace.js';

export const NOBODY = 65_534;

/** Gives the namespace a /dev/net/tun of its own with this mode, or with null, none. */
export async function replaceDeviceNode(ns, mode) {
  await ns.sh(`mount -t tmpfs -o mode=755 tmpfs /dev/net${mode ? ` && mknod -m ${mode} /dev/net/tun c 10 200` : ''}`);
}

/** Returns a function that starts the command line as a user without privilege, with Node, unshare and `path` on PATH. */
export async function unprivileged(ns, deviceMode = '666', path = '') {
  const home = temporaryFolder();
  await replaceDeviceNode(ns, deviceMode);
  await ns.sh(`set -e; mount -t tmpfs -o mode=1777 tmpfs ${home}; cp package.json ${home}
    for part in dist build node_modules; do mkdir ${home}/$part; mount --bind $part ${home}/$part; done
    touch ${home}/node; mount --bind ${process.execPath} ${home}/node; ln -s $(command -v unshare) ${home}`);
  const become = ['setpriv', `--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups'];
  const environment = ['env', '-i', `--chdir=${home}`, `TMPDIR=${home}`, `PATH=${home}${path}`];
  return (...args) => ns.start([...become, ...environment, 'node', 'dist/cli/main.js', ...args]);
}

/**
 * Returns a function that starts the command line with one or more of deny.c's system calls refused. `wrapper` is a
 * command to run it under.
 */
export async function refusing(ns, calls, code, wrapper = []) {
  const deny = join(temporaryFolder(), 'deny');
  await ns.sh(`cc -o ${deny} test/system/support/deny.c`);
  const filters = [calls].flat().flatMap((call) => [deny, call, String(constants.errno[code])]);
  return (...args) => ns.start([...wrapper, ...filters, ...NODE, join(ROOT, 'dist/cli/main.js'), ...args]);
}

/** Waits for the first line of `up --json` or `bridge --json`. */
export async function readyEvent(child) {
  return JSON.parse((await child.waitFor(/^\{"event":"ready".*\n/m))[0]);
}

export function lastEvent({ stdout }) {
  return JSON.parse(stdout.trim().split('\n').at(-1));
}

/** Moves each device to a new namespace, as host 10.77.0.1, 10.77.0.2 and so on. */
export async function hostsOn(ns, devices) {
  const hosts = [];
  for (const device of devices) {
    const host = await createNamespace();
    hosts.push(host);
    await ns.sh(`ip link set ${device} netns ${host.pid}`);
    await host.sh(`ip address add 10.77.0.${hosts.length}/24 dev ${device} && ip link set ${device} up`);
  }
  return hosts;
}
