/** A program that a user has bundled with esbuild. */
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { createNamespace, ROOT, temporaryFolder } from '../support/namespace.js';

/** Bundles the program in a project that has tapkit installed, and runs the result in the folder `runIn` of it. */
async function bundleAndRun(options, runIn) {
  const folder = temporaryFolder();
  const project = join(folder, 'project');
  mkdirSync(join(project, 'node_modules'), { recursive: true });
  symlinkSync(ROOT, join(project, 'node_modules/tapkit'));
  const source = readFileSync(join(ROOT, 'test/runtimes/program.js'), 'utf8');
  writeFileSync(join(project, 'app.mjs'), source.replace('../../dist/index.js', 'tapkit'));
  const outfile = join(folder, runIn, options.format === 'esm' ? 'out.mjs' : 'out.cjs');
  const entryPoints = [join(project, 'app.mjs')];
  const { warnings } = await build({
    entryPoints,
    outfile,
    bundle: true,
    platform: 'node',
    preserveSymlinks: true,
    logLevel: 'silent',
    ...options,
  });
  const { status, stdout, stderr } = await (await createNamespace()).start([process.execPath, outfile]).exited;
  expect([status, stderr, warnings]).toEqual([0, '', []]);
  return JSON.parse(stdout);
}

const WITHOUT_ADDON = { http: 'page', ping: 64, echo: 'hello' };

test.each([{ format: 'cjs' }, { format: 'esm' }, { format: 'cjs', minify: true }])(
  'with %j, what needs no addon works, and the rest names the remedy',
  async (options) => {
    const refused = expect.stringMatching(/^ERR_ADDON_MISSING: .*`--external:tapkit`/);
    expect(await bundleAndRun(options, 'elsewhere')).toEqual({
      ...WITHOUT_ADDON,
      tap: refused,
      udp: refused,
      guest: refused,
    });
  },
);

test.each(['cjs', 'esm'])('as %s with that remedy, everything works', async (format) => {
  const result = await bundleAndRun({ format, external: ['tapkit'] }, 'project');
  expect(result).toEqual({ ...WITHOUT_ADDON, tap: 'works', udp: 'works', guest: 'works' });
});
