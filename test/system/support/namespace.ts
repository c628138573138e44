/** The fixture of every test that needs the kernel: a private network namespace that ends with the test. */
import { execSync, spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
export const CLI = join(ROOT, 'dist/cli/main.js');
const PROGRAM = fileURLToPath(new URL('program.js', import.meta.url));

/** How to start Node: plainly, or for `npm run test:sanitizers` with the developer build of the addon. */
export const NODE = process.env.TAPKIT_SANITIZE
  ? [
      'env',
      `LD_PRELOAD=${execSync('c++ -print-file-name=libasan.so', { encoding: 'utf8' }).trim()}`,
      // Up to GCC 13, the leak check can take a loaded library's thread_local for a far larger block, and crash on it.
      'LSAN_OPTIONS=intercept_tls_get_addr=0',
      `TAPKIT_PREBUILD=${join(ROOT, 'build-dev')}`,
      process.execPath,
      `--import=${join(ROOT, 'test/system/support/plain-guests.js')}`,
    ]
  : [process.execPath];

/** Polls until `check` gives something truthy, and returns that. */
export async function until(check, what = check.toString(), timeout = 20_000) {
  const deadline = Date.now() + timeout;
  for (;;) {
    const result = await check();
    if (result) return result;
    if (Date.now() > deadline) throw new Error(`Timed out waiting for ${typeof what === 'function' ? what() : what}`);
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}

/** A folder that is removed when the test ends. */
export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'tapkit-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Starts a process in a group of its own, which is killed when the test ends. */
export function start(argv, options = {}) {
  const handle = spawn(argv[0], argv.slice(1), { detached: true, ...options });
  const child = {
    pid: handle.pid,
    handle,
    stdout: '',
    stderr: '',
    ended: false,
    /** Resolves to `{ status, signal, stdout, stderr }`. */
    exited: new Promise((resolve, reject) => {
      handle.on('error', (error) =>
        reject(new Error(`Cannot run ${argv[0]}, which this test needs: ${error.message}`)),
      );
      handle.on('close', (status, signal) => {
        child.ended = true;
        resolve({ status, signal, stdout: child.stdout, stderr: child.stderr });
      });
    }),
    /** Waits until stdout or stderr matches, and returns the match. */
    waitFor(pattern) {
      const describe = () => `${pattern} from ${argv.join(' ').slice(0, 200)}:\n${child.stdout}${child.stderr}`;
      return until(() => {
        const match = pattern.exec(child.stdout) ?? pattern.exec(child.stderr);
        if (!match && child.ended) throw new Error(`The process ended without ${describe()}`);
        return match;
      }, describe);
    },
    stop(signal = 'SIGINT') {
      handle.kill(signal);
      return child.exited;
    },
  };
  for (const stream of ['stdout', 'stderr']) {
    handle[stream]?.setEncoding('utf8').on('data', (text) => {
      child[stream] += text;
    });
  }
  onTestFinished(async () => {
    if (child.ended || handle.pid === undefined) return;
    try {
      process.kill(-handle.pid, 'SIGKILL');
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
    await child.exited;
  });
  return child;
}

async function outputOf(child, what) {
  const { status, signal, stdout, stderr } = await child.exited;
  if (status !== 0) throw new Error(`${what} ended with ${signal ?? `status ${status}`}:\n${stdout}${stderr}`);
  return stdout;
}

/** A network and mount namespace with its loopback up and its own /sys. Call it inside a test. */
export async function createNamespace() {
  if (process.getuid() !== 0) throw new Error('The system tests need root, to make network namespaces and devices');
  const setUp = 'mount -t sysfs sysfs /sys && ip link set lo up && echo ready && exec cat';
  const holder = start(['unshare', '--net', '--mount', 'sh', '-c', setUp]);
  await holder.waitFor(/ready/);
  const ns = {
    /** For `ip link set DEVICE netns PID`. */
    pid: holder.pid,
    start: (argv, options) =>
      start(
        ['nsenter', `--target=${holder.pid}`, '--net', '--mount', `--wd=${options?.cwd ?? ROOT}`, ...argv],
        options,
      ),
    /** Runs a shell command, and resolves to `{ status, stdout, stderr }`. */
    run: (command) => ns.start(['sh', '-c', command]).exited,
    /** Runs a shell command that must succeed, and resolves to its stdout. */
    sh: (command) => outputOf(ns.start(['sh', '-c', command]), command),
    /** Starts the built command line. */
    tapkit: (...args) => ns.start([...NODE, CLI, ...args]),
    /** Starts `body(tools, argument)` in a new Node process. It sees nothing around it; program.js lists its tools. */
    startProgram: (body, argument = null, nodeFlags = []) =>
      ns.start([...NODE, ...nodeFlags, PROGRAM, body.toString(), JSON.stringify(argument)]),
    /** As `startProgram`, for a program that must exit by itself with status 0. Resolves to what `body` returned. */
    async program(body, argument, nodeFlags) {
      const stdout = await outputOf(ns.startProgram(body, argument, nodeFlags), 'The program');
      return JSON.parse(/^result (.*)$/m.exec(stdout)[1]);
    },
  };
  return ns;
}
