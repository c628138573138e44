/** The built package, as a program loads it. */
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from './system/support/namespace.js';

function run(program, ...flags) {
  const source = `import * as tapkit from 'tapkit'; console.log(JSON.stringify(await (${program})(tapkit)))`;
  return JSON.parse(
    execFileSync(process.execPath, [...flags, '--input-type=module', '-e', source], { cwd: ROOT, encoding: 'utf8' }),
  );
}

test('every exported class and function keeps its name', () => {
  const renamed = (tapkit) =>
    Object.entries(tapkit).filter(([name, value]) => typeof value === 'function' && value.name !== name);
  expect(run(`(tapkit) => (${renamed})(tapkit).map(([name]) => name)`)).toEqual([]);
});

test('a stack trace names the functions, and with source maps the line in the source', () => {
  const fail = (tapkit) => tapkit.createStack(null).catch(({ stack }) => stack);
  expect(run(fail)).toMatch(/at Stack\.addInterface .*at (Module\.)?createStack /s);
  const [, file, line] = /(src\/sockets\/Stack\.ts):(\d+)/.exec(run(fail, '--enable-source-maps'));
  expect(readFileSync(join(ROOT, file), 'utf8').split('\n')[line - 1]).toContain('A stack needs a network interface');
});

test('importing loads neither the addon nor what only some programs need', () => {
  const loaded = run(() =>
    process.moduleLoadList.filter((name) => /^NativeModule (https?|http2|tls|child_process|v8)$/.test(name)),
  );
  expect([
    loaded,
    run(() => process.report.getReport().sharedObjects.filter((path) => path.endsWith('.node'))),
  ]).toEqual([[], []]);
});
