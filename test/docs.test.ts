import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from './system/support/namespace.js';

test('every link in the README leads somewhere, and every page is linked', () => {
  const links = [...readFileSync(join(ROOT, 'README.md'), 'utf8').matchAll(/\]\((.+?)\)/g)].map(([, path]) => path);
  const pages = readdirSync(join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));
  expect(links.filter((path) => !existsSync(join(ROOT, path)))).toEqual([]);
  expect(pages.filter((name) => !links.includes(`docs/${name}`))).toEqual([]);
});

test("the README's figures and the chart are those of the recorded run", async () => {
  const { chartOf, withFigures } = await import('../bench/report/report.js');
  const read = (path) => readFileSync(join(ROOT, path), 'utf8');
  const results = JSON.parse(read('docs/benchmarks.json'));
  for (const page of ['README.md', 'docs/benchmarks.md']) expect(withFigures(read(page), results)).toBe(read(page));
  expect(chartOf(results)).toBe(read('docs/benchmarks.svg'));
});

test('every source file that the architecture names exists', () => {
  const page = readFileSync(join(ROOT, 'docs/architecture.md'), 'utf8');
  const files = [...page.matchAll(/`(\w+\/[\w/-]+\.ts)`/g)].map(([, file]) => file);
  expect(files.length).toBeGreaterThan(20);
  expect(files.filter((file) => !existsSync(join(ROOT, 'src', file)))).toEqual([]);
});
