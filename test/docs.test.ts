import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from './system/support/namespace.js';

const PAGES = ['README.md', ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`)].filter((name) =>
  name.endsWith('.md'),
);
const read = (path) => readFileSync(join(ROOT, path), 'utf8');

test('the README links to every page', () => {
  expect(PAGES.slice(1).filter((page) => !read('README.md').includes(`](${page})`))).toEqual([]);
});

test("the README's figures and the chart are those of the recorded run", async () => {
  const { chartOf, withFigures } = await import('../bench/report/report.js');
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

test('every page with a program or a command is tested block by block', () => {
  const tests = readdirSync(join(ROOT, 'test/system/docs')).map((name) => read(`test/system/docs/${name}`));
  const untested = PAGES.filter((page) => !tests.some((source) => source.includes(`testPage('${page}'`)));
  expect(untested.filter((page) => /^```(js|sh)$/m.test(read(page)))).toEqual([]);
});

test.each(PAGES)('every link in %s leads to a file, and to a heading if it names one', (page) => {
  const anchorOf = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-');
  const prose = read(page).replace(/^```.*?^```/gms, '');
  const links = [...prose.matchAll(/\]\((?!https?:)(.+?)\)/g)].map(([, link]) => link);
  const broken = links.filter((link) => {
    const [file, anchor] = link.split('#');
    const path = file === '' ? page : join(dirname(page), file);
    if (!existsSync(join(ROOT, path))) return true;
    return anchor !== undefined && ![...read(path).matchAll(/^#+ (.*)$/gm)].some(([, h]) => anchorOf(h) === anchor);
  });
  expect(broken).toEqual([]);
});
