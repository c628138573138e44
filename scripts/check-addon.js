/**
 * Checks that the addon suits machines other than this one: that the built one needs no newer libraries than the
 * floor, and that its sources compile for arm64, against musl's headers, and with only what Linux 5.4's headers have.
 * Nothing that it compiles is run. It needs Debian on x86-64, and installs the tools that are missing.
 */
import { execFile } from 'node:child_process';
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { run } from './shell.js';

/** The newest symbol versions that the addon may need. docs/devices.md states them. */
const FLOOR = { GLIBC: '2.17', GLIBCXX: '3.4.21', CXXABI: '1.3.9', GCC: '3.0' };

const MUSL_HEADERS = '/usr/include/x86_64-linux-musl';
const ARM64_COMPILER = '/usr/bin/aarch64-linux-gnu-g++';
/** Debian's package for each. */
const TOOLS = { [MUSL_HEADERS]: 'musl-dev', [ARM64_COMPILER]: 'g++-aarch64-linux-gnu' };

/** Debian has no C++ library for musl, so the one for glibc is told what musl lacks. The addon uses none of it. */
const MUSL_PRELUDE = `#define __GLIBC_PREREQ(major, minor) 0
#define __locale_t locale_t
#include <bits/c++config.h>
#undef _GLIBCXX_USE_PTHREAD_COND_CLOCKWAIT
#undef _GLIBCXX_USE_PTHREAD_MUTEX_CLOCKLOCK
`;

const FILES = readdirSync('native', { recursive: true, encoding: 'utf8' })
  .filter((name) => name.includes('.'))
  .map((name) => join('native', name));
const SOURCES = FILES.filter((path) => path.endsWith('.cc'));
const FLAGS = [
  ...['-std=gnu++17', '-fno-exceptions', '-fno-rtti', '-Wall', '-Wextra', '-Werror'],
  ...['-DNAPI_VERSION=8', '-DNAPI_DISABLE_CPP_EXCEPTIONS', '-DNODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS'],
  ...['-isystem', 'node_modules/node-addon-api', '-isystem', join(process.execPath, '../../include/node')],
];

/**
 * @param {string} program
 * @param {string[]} args
 */
async function output(program, args) {
  return (await promisify(execFile)(program, args, { maxBuffer: 1 << 24 })).stdout.trim();
}

/** @param {string} library */
async function checkFloor(library) {
  const symbols = await output('readelf', ['--dyn-syms', '--wide', library]);
  const versioned = [...symbols.matchAll(/\S+@([A-Z]+)_([\d.]+)/g)];
  if (versioned.length === 0) throw new Error(`readelf shows no versioned symbol in ${library}`);
  /** @type {Record<string, string | undefined>} */
  const floor = FLOOR;
  const newer = versioned.filter(
    ([, name, version]) => version.localeCompare(floor[name] ?? '', 'en', { numeric: true }) > 0,
  );
  if (newer.length === 0) return;
  throw new Error(`${library} needs ${newer.map(([symbol]) => symbol).join(', ')}. See native/linux/portable.h.`);
}

/** @param {string} folder */
async function checkArm64(folder) {
  const library = join(folder, 'arm64.node');
  // One library stands for the three products, so it has the first program's `main` alone.
  const sources = SOURCES.filter((path) => path !== 'native/programs/load/main.cc');
  await output(ARM64_COMPILER, [...FLAGS, '-fsyntax-only', 'native/programs/load/main.cc']);
  await output(ARM64_COMPILER, [...FLAGS, '-fPIC', '-fvisibility=hidden', '-shared', '-o', library, ...sources]);
}

/** @param {string} folder */
async function checkMusl(folder) {
  const version = await output('g++', ['-dumpversion']);
  // The kernel's headers share a folder with glibc's, which must stay out of reach.
  for (const name of ['linux', 'asm-generic']) symlinkSync(`/usr/include/${name}`, join(folder, name));
  symlinkSync('/usr/include/x86_64-linux-gnu/asm', join(folder, 'asm'));
  writeFileSync(join(folder, 'prelude.h'), MUSL_PRELUDE);
  const headers = [
    `/usr/include/c++/${version}`,
    `/usr/include/x86_64-linux-gnu/c++/${version}`,
    MUSL_HEADERS,
    await output('g++', ['-print-file-name=include']),
    folder,
  ].flatMap((path) => ['-isystem', path]);
  await output('g++', [...FLAGS, '-fsyntax-only', '-nostdinc', ...headers, '-include', 'prelude.h', ...SOURCES]);
}

/**
 * The constants and structure tags in some files, outside comments.
 * @param {string[]} paths
 */
function namesIn(paths) {
  const code = paths.map((path) => readFileSync(path, 'utf8').replace(/\/\*[\s\S]*?\*\/|\/\/.*/g, '')).join('\n');
  return {
    all: new Set(code.match(/\w+/g)),
    defined: new Set(code.match(/\b(?:__NR_\w+|[A-Z][A-Z\d_]{3,}\b)|(?<=^struct )\w+(?= \{)/gm)),
  };
}

/** Debian has no headers that old, so each kernel name that the sources use must be on a list of those known there. */
async function checkLinux54() {
  const included = await output('g++', [...FLAGS, '-M', ...SOURCES]);
  const kernel = namesIn([...new Set(included.match(/\/usr\/include\/(?:\S+\/)?(?:linux|asm|asm-generic)\/\S+/g))]);
  const known = new Set(readFileSync('scripts/linux-5.4-names.txt', 'utf8').replace(/#.*/g, '').split(/\s+/));
  const used = [...namesIn(FILES).all].filter((name) => kernel.defined.has(name.replace(/^SYS_/, '__NR_')));
  if (used.length === 0) throw new Error("Found no use of the kernel's headers, so this check is broken");
  const unknown = used.filter((name) => !known.has(name)).sort();
  if (unknown.length === 0) return;
  throw new Error(
    `The addon uses ${unknown.join(' ')}. Add each to scripts/linux-5.4-names.txt if Linux 5.4's headers have it, ` +
      'and else give it a constant of its own in the addon.',
  );
}

const missing = Object.entries(TOOLS).flatMap(([path, name]) => (existsSync(path) ? [] : [name]));
if (missing.length > 0) {
  const install = `apt-get install -y -qq --no-install-recommends ${missing.join(' ')}`;
  run(`apt-get update -qq && DEBIAN_FRONTEND=noninteractive ${install}`);
}

const folder = mkdtempSync(join(tmpdir(), 'tapkit-addon-'));
const checks = {
  'the built addon needs no library newer than the floor': checkFloor('build/Release/tapkit.node'),
  'nor does tapkit-guest': checkFloor('build/Release/tapkit-guest'),
  'nor does tapkit-load': checkFloor('build/Release/tapkit-load'),
  'the sources compile and link for arm64': checkArm64(folder),
  "the sources compile against musl's headers": checkMusl(folder),
  "the sources use only names that Linux 5.4's headers have": checkLinux54(),
};
const results = await Promise.allSettled(Object.values(checks));
rmSync(folder, { recursive: true });
for (const [index, claim] of Object.keys(checks).entries()) {
  const result = results[index];
  console.log(result.status === 'fulfilled' ? `ok      ${claim}` : `FAILED  ${claim}\n${result.reason.message}`);
  if (result.status === 'rejected') process.exitCode = 1;
}
