import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { createNamespace, ROOT } from './namespace.js';

beforeAll(() => {
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'bench', '--noCheck'], { cwd: ROOT });
});

test('after a flood of malformed frames, SYNs and fragments, a new client is served', async () => {
  const result = JSON.parse(await (await createNamespace()).sh(`${process.execPath} bench/out/flood.js 10000`));
  expect(result).toMatchObject({ halfOpen: 511, cookiesAccepted: 1, mbufsLeft: 0 });
});

test("the README's figures and the chart are those of the recorded run", async () => {
  const { withFigures } = await import('../../bench/report.js');
  const { drawChart } = await import('../../bench/chart.js');
  const read = (path) => readFileSync(join(ROOT, path), 'utf8');
  const results = JSON.parse(read('docs/benchmarks.json'));
  for (const page of ['README.md', 'docs/benchmarks.md']) expect(withFigures(read(page), results)).toBe(read(page));
  expect(drawChart(results)).toBe(read('docs/benchmarks.svg'));
});
