/** Runs the socket tests on the later versions of Node, and the tests for Bun and Deno. It installs what is missing. */
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';
import { run } from './shell.js';

const FOLDER = resolve('node_modules/.cache/runtimes');
const NPM_INSTALL = 'npm install --no-audit --no-fund --no-save --ignore-scripts --loglevel=error';
const ARCH = process.arch === 'arm64' ? { bun: 'aarch64', deno: 'arm64' } : { bun: 'x64', deno: 'x64' };
const SOCKET_TESTS = 'test/sockets test/system/node/like-node test/system/node/tcp-like-net';

/**
 * Returns the folder with that version's `node`. It is conda-forge's build, or without micromamba the one on npm.
 * @param {number} version
 */
function installNode(version) {
  const prefix = `${FOLDER}/node-${version}`;
  const hasMicromamba = spawnSync('micromamba', ['--version']).status === 0;
  const name = `node-linux-${process.arch}`;
  const [bin, install] = hasMicromamba
    ? [`${prefix}/bin`, `micromamba create -q -y -p '${prefix}' -c conda-forge nodejs=${version}`]
    : [`${prefix}/node_modules/${name}/bin`, `${NPM_INSTALL} --prefix '${prefix}' ${name}@${version}`];
  if (!existsSync(`${bin}/node`)) run(install);
  return bin;
}

/** Returns the folders with `bun` and `deno`, from their makers' packages. */
function installOthers() {
  const [bun, deno] = [`@oven/bun-linux-${ARCH.bun}`, `@deno/linux-${ARCH.deno}-glibc`];
  const bins = [`${FOLDER}/others/node_modules/${bun}/bin`, `${FOLDER}/others/node_modules/${deno}`];
  if (!bins.every(existsSync)) run(`${NPM_INSTALL} --prefix '${FOLDER}/others' ${bun}@1.5.0 ${deno}@2.9.6`);
  return bins;
}

/**
 * @param {string[]} bins
 * @param {string} command
 */
function runWith(bins, command) {
  run(`PATH='${bins.join(delimiter)}'${delimiter}"$PATH"; ${command}`);
}

for (const version of [22, 24]) runWith([installNode(version)], `node --version && vitest run ${SOCKET_TESTS}`);
runWith(installOthers(), 'vitest run --config test/runtimes/vitest.config.js');
