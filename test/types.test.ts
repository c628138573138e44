/** The declarations, as a strict user's compiler sees them. */
import { spawnSync } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, temporaryFolder } from './system/support/namespace.js';

test.each([
  [20, '@types/node'],
  [24, 'types-node-24'],
])('they compile with @types/node %i, and our sockets are assignable to its own', (_, name) => {
  const typeRoot = join(temporaryFolder(), '@types');
  mkdirSync(typeRoot);
  symlinkSync(join(ROOT, 'node_modules', name), join(typeRoot, 'node'));
  const strict = ['--strict', '--exactOptionalPropertyTypes', '--noUncheckedIndexedAccess'];
  const setting = ['--module', 'nodenext', '--target', 'es2022', '--typeRoots', typeRoot, '--types', 'node'];
  const tsc = ['node_modules/typescript/bin/tsc', '--noEmit', ...strict, ...setting, 'test/runtimes/consumer.mts'];
  expect(spawnSync(process.execPath, tsc, { cwd: ROOT, encoding: 'utf8' })).toMatchObject({ status: 0, stdout: '' });
});
