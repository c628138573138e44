import { join } from 'node:path';
import { beforeEach, expect, onTestFinished, vi } from 'vitest';
import { ROOT, temporaryFolder } from '../system/support/namespace.js';

/** Gives each test of the calling file its own place for control sockets. */
export function usePrivateRuntimeFolder() {
  beforeEach(() => {
    vi.stubEnv('XDG_RUNTIME_DIR', temporaryFolder());
    onTestFinished(() => vi.unstubAllEnvs());
  });
}

export const coded = (code, message = /./) => ({ code, message: expect.stringMatching(message) });

/** A program that serves "tap0" until its standard input ends. It takes the package's code from `DIST`, if set. */
export const INSTANCE = `
  const dist = process.env.DIST ?? ${JSON.stringify(join(ROOT, 'dist'))};
  const { startControlServer } = await import(dist + '/internals.js');
  const { path } = await startControlServer({ names: ['tap0'], counters: () => ({ pid: process.pid }) });
  console.log('listening', path);
  process.stdin.resume();`;
