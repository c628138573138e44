/** Where things are, and the method that `tapkit bench` has too. */
import { networkInterfaces } from 'node:os';
import { fileURLToPath } from 'node:url';

export * from '#measure';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const OUT = `${ROOT}bench/out`;
export const TAPKIT = [process.execPath, `${ROOT}dist/cli/main.js`];

/** For a script that opens devices where it runs, which run.ts starts under `unshare`. */
export function requireOwnNamespace(): void {
  if (Object.keys(networkInterfaces()).some((name) => name !== 'lo'))
    throw new Error('Run this through `npm run bench`');
}
