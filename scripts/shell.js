import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
process.env.PATH = [join(process.cwd(), 'node_modules/.bin'), process.env.PATH, '/usr/sbin', '/sbin'].join(delimiter);

// Most installations of Node carry its headers, and then node-gyp has nothing to download.
const prefix = dirname(dirname(process.execPath));
if (existsSync(join(prefix, 'include/node/node_api.h'))) process.env.npm_config_nodedir ??= prefix;

/**
 * Runs a command from the project's root, and exits if it fails. Its output goes to stderr, which leaves stdout to
 * whatever runs next.
 * @param {string} command
 */
export function run(command) {
  const { status } = spawnSync(command, { shell: true, stdio: ['ignore', 2, 2] });
  if (status === 0) return;
  console.error(`\nThis failed: ${command}`);
  process.exit(1);
}

/**
 * @param {string} path a file, or a folder with all that is in it
 * @returns {number}
 */
function lastChange(path) {
  const status = statSync(path);
  const inside = status.isDirectory() ? readdirSync(path).map((name) => lastChange(join(path, name))) : [];
  return Math.max(status.mtimeMs, ...inside);
}

/**
 * @param {string} product
 * @param {string[]} sources
 */
export function isStale(product, sources) {
  return !existsSync(product) || sources.some((source) => lastChange(source) > lastChange(product));
}
