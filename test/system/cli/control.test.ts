import { chmodSync, chownSync, copyFileSync, cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { findInstance } from '../../../src/control/client.js';
import { controlFolder } from '../../../src/control/folder.js';
import { startControlServer } from '../../../src/control/server.js';
import { coded, INSTANCE, usePrivateRuntimeFolder } from '../../control/fixtures.js';
import { createNamespace, ROOT, start, temporaryFolder } from '../support/namespace.js';

usePrivateRuntimeFolder();

const NOBODY = { uid: 65_534, gid: 65_534 };

async function serve() {
  const server = await startControlServer({ names: ['tap0'], counters: () => ({ pid: process.pid }) });
  onTestFinished(() => server.close());
  return server;
}

/** A shared temporary folder as the only place for sockets, and a way to run the built code as another user. */
function otherUser() {
  if (process.getuid() !== 0) throw new Error('This test needs root, to act as another user');
  const folder = temporaryFolder();
  const node = join(folder, 'node');
  chmodSync(folder, 0o1777);
  copyFileSync(process.execPath, node);
  cpSync(join(ROOT, 'dist'), join(folder, 'dist'), { recursive: true });
  writeFileSync(join(folder, 'package.json'), '{"type":"module"}');
  vi.stubEnv('XDG_RUNTIME_DIR', undefined);
  vi.stubEnv('TMPDIR', folder);
  vi.stubEnv('DIST', join(folder, 'dist'));
  return (code, wrapper = []) =>
    start([...wrapper, node, '--input-type=module', '-e', code], { ...NOBODY, cwd: folder });
}

test('another user cannot connect', async () => {
  const run = otherUser();
  const { path } = await serve();
  const attempt = `
    const { connect } = await import('node:net');
    connect(${JSON.stringify(path)}, () => process.exit(1)).on('error', (error) => console.log(error.code));`;
  expect((await run(attempt).exited).stdout).toBe('EACCES\n');
  chmodSync(dirname(path), 0o755);
  expect((await run(attempt).exited).stdout).toBe('EACCES\n');
});

test("another user's folder is not used", async () => {
  mkdirSync(controlFolder(), { mode: 0o700 });
  chownSync(controlFolder(), NOBODY.uid, NOBODY.gid);
  await expect(serve()).rejects.toMatchObject(coded('EACCES', /folder of yours/));
});

test("the root of a user namespace has its owner's folder, and is found from outside", async () => {
  const run = otherUser();
  await serve();
  const instance = run(INSTANCE, ['unshare', '-Urn']);
  await instance.waitFor(/listening .*\/tapkit-65534\//);
  const find = `
    const { findInstance } = await import(process.env.DIST + '/internals.js');
    console.log((await findInstance('tap0')).info.pid);`;
  expect(Number((await run(find).exited).stdout)).toBe(instance.pid);
  expect((await findInstance('tap0')).info.pid).toBe(process.pid);
});

test("equal names in different namespaces: the caller's own, else the only one, else an error", async () => {
  const elsewhere = async () => {
    const instance = (await createNamespace()).start([process.execPath, '--input-type=module', '-e', INSTANCE]);
    await instance.waitFor(/listening/);
    return instance.pid;
  };
  const found = async (name) => (await (await findInstance(name)).counters()).pid;
  const first = await elsewhere();
  expect(await found('tap0')).toBe(first);
  const second = await elsewhere();
  await expect(found('tap0')).rejects.toMatchObject(coded('ENOTUNIQ', new RegExp(`${second}: tap0 in net:`)));
  await serve();
  expect([await found('tap0'), await found(), await found(String(second))]).toEqual([process.pid, process.pid, second]);
});
