import { spawnSync } from 'node:child_process';
import { networkInterfaces } from 'node:os';

/** Runs `script` in a new network namespace, with `--inside` before `args`, and returns the JSON that it prints. */
export function runIsolated(script, ...args) {
  const flags = process.getuid() === 0 ? '-n' : '-Urn';
  const command = [flags, process.execPath, '--expose-gc', script, '--inside', ...args.map(String)];
  const { status, stdout, error } = spawnSync('unshare', command, {
    stdio: ['ignore', 'pipe', 'inherit'],
    timeout: 120_000,
  });
  if (status !== 0) throw error ?? new Error(`${script} failed in its namespace`);
  return JSON.parse(stdout);
}

/** Throws unless this process is in a namespace without interfaces of the machine's. */
export function requireIsolation() {
  if (Object.keys(networkInterfaces()).length > 0) throw new Error('--inside is only for a new network namespace');
}
