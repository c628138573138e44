import { execSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { createInternet } from '../support/gateway-host.js';
import { createNamespace, ROOT, start } from '../support/namespace.js';
import { codeBlocks } from '../support/pages.js';

const SLOW = 300_000;
const folder = mkdtempSync(join(tmpdir(), 'tapkit-install-'));
const repository = join(folder, 'repository');
/** What a user's shell has: none of the settings and programs that `npm test` adds. */
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(npm_|NODE_ENV|VITEST)/.test(name)));
env.PATH = env.PATH.split(':')
  .filter((path) => !path.includes('node_modules'))
  .join(':');

/** Outside any namespace, since npm needs the registry. */
async function sh(command, cwd, more = {}) {
  const { status, stdout, stderr } = await start(['/bin/sh', '-c', command], { cwd, env: { ...env, ...more } }).exited;
  expect(status, `${command}\n${stdout}${stderr}`).toBe(0);
  return stdout;
}

function project(name) {
  const path = join(folder, name);
  mkdirSync(path);
  writeFileSync(join(path, 'package.json'), '{}');
  return path;
}

async function inNamespace(command, cwd) {
  return (await createNamespace()).start(['sh', '-ec', command], { cwd, env }).exited;
}

async function expectDemo(path) {
  const ended = await inNamespace('npx tapkit demo', path);
  expect(ended).toMatchObject({ status: 0, stdout: expect.stringMatching(/through the bridge +[\d.]+ Gbit/) });
}

/** Saves each of the README's programs under the name in its first line, and runs every command after `npm test`. */
async function expectReadme(path) {
  for (const program of codeBlocks('README.md', 'js'))
    writeFileSync(join(path, /[\w.]+\.mjs/.exec(program)[0]), program);
  const { ns, environment } = await createInternet();
  const commands = codeBlocks('README.md', 'sh').slice(1).join('');
  const ended = await ns.start(['sh', '-ec', commands], { cwd: path, env: { ...env, ...environment } }).exited;
  expect(ended).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(
      /^64 bytes.* 3 received.*<html.*^ok +addon.* > ff02::.* pass 1$(.*^HTTP\/1.1 200){3}/ims,
    ),
    stderr: expect.stringMatching(/^tcp 192.0.2.1:443 \(example.com\) allowed/m),
  });
}

const INSTALL = 'npm install --prefer-offline --no-audit --no-fund';
const tarball = () =>
  join(
    folder,
    readdirSync(folder).find((name) => name.endsWith('.tgz')),
  );

/** Packing rebuilds everything, so it happens in a repository made from the working tree. */
beforeAll(() => {
  const commit = 'git -c user.name=Test -c user.email=test@example.invalid commit --quiet --message=Test';
  execSync(
    `mkdir ${repository} && git ls-files -z --cached --others --exclude-standard |
    tar --null --ignore-failed-read -T - -c | tar -x -C ${repository} && cd ${repository} &&
    git init --quiet && git add . && ${commit} && ln -s ${ROOT}node_modules . && npm pack --pack-destination ${folder}`,
    { cwd: ROOT, env, stdio: 'pipe' },
  );
}, SLOW);

afterAll(() => rmSync(folder, { recursive: true, force: true }));

test('the tarball needs no compiler, and all that the README says to do with it works', { timeout: SLOW }, async () => {
  const path = project('tarball');
  const bare = project('bin');
  symlinkSync(process.execPath, join(bare, 'node'));
  await sh('ln -s $(command -v sh) $(command -v npm) .', bare);
  await sh(`${INSTALL} ${tarball()}`, path, { PATH: bare });
  expect(readdirSync(join(path, 'node_modules/tapkit'))).toSatisfy((names) => !names.includes('build'));
  await expectDemo(path);

  await expectReadme(path);

  const both = `const required = require('tapkit');
    import('tapkit').then((imported) => console.log(typeof required.openTap, required.openTap === imported.openTap,
      process.report.getReport().sharedObjects.some((file) => file.endsWith('.node')), process.listenerCount('SIGINT')))`;
  expect(await sh(`node -e "${both}"`, path)).toBe('function true false 0\n');
});

test('publint and Are the Types Wrong find no fault in the tarball', { timeout: SLOW }, async () => {
  expect(await sh(`node_modules/.bin/publint --strict ${tarball()}`, ROOT)).toContain('All good');
  // The package is an ES module, which every Node that it supports can also `require`.
  const report = await sh(`node_modules/.bin/attw --profile esm-only --no-definitely-typed ${tarball()}`, ROOT);
  expect(report).toMatch(/bundler/);
});

test('without install scripts or a fitting binary, the error names the command that mends it', {
  timeout: SLOW,
}, async () => {
  const path = project('skipped');
  await sh(`${INSTALL} --ignore-scripts ${tarball()} && rm -r node_modules/tapkit/prebuilds`, path);
  const pair = `const { createPair, createStack } = await import('tapkit');
    const cards = createPair();
    const [stack] = await Promise.all(cards.map((card, n) => createStack(card.interface, { addresses: ['10.77.0.' + (n + 1) + '/24'] })));
    console.log((await stack.ping('10.77.0.2')).bytes);`;
  expect(await sh(`node --input-type=module -e "${pair}"`, path)).toMatch(/64/);
  const { status, stderr } = await inNamespace('npx tapkit up', path);
  expect([status, stderr]).toEqual([1, expect.stringMatching(/^tapkit: .*addon did not load.*`npm run build:addon/)]);
  await sh(/`(.*)`/.exec(stderr)[1], path);
  await expectDemo(path);
});

test('a git URL brings the JavaScript, the types and the addon', { timeout: SLOW }, async () => {
  const path = project('git');
  await sh(`${INSTALL} git+file://${repository}`, path);
  await expectReadme(path);
  await expectDemo(path);
  const misuse = "// @ts-expect-error\nawait openTap({ mtu: 'large' });";
  // Released programs may take drain()'s result for nothing, and others read it.
  const drains = `declare const gateway: import('tapkit').Gateway;
    const drained: Promise<void> = gateway.drain();
    const lost: number = (await gateway.drain()).bytes;`;
  writeFileSync(join(path, 'hello.mts'), `${codeBlocks('README.md', 'js')[0]}${misuse}\n${drains}\n`);
  const types = `--types node --typeRoots ${ROOT}node_modules/@types`;
  expect(await sh(`${ROOT}node_modules/.bin/tsc --noEmit --strict --module nodenext ${types} hello.mts`, path)).toBe(
    '',
  );
});
