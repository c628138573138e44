import { once } from 'node:events';
import { chmodSync, existsSync, mkdirSync, readdirSync, statSync, symlinkSync } from 'node:fs';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { findInstance } from '../../src/control/client.js';
import { controlFolder } from '../../src/control/folder.js';
import { MOST_CONNECTIONS, MOST_REQUEST_BYTES } from '../../src/control/protocol.js';
import { startControlServer } from '../../src/control/server.js';
import { checkForLeaks, frame, later, open } from '../network/fixtures.js';
import { start, temporaryFolder, until } from '../system/support/namespace.js';
import { coded, INSTANCE, usePrivateRuntimeFolder } from './fixtures.js';

checkForLeaks();
usePrivateRuntimeFolder();

async function serve(names = ['en0'], counters = () => ({ names })) {
  const server = await startControlServer({ names, counters });
  later(() => server.close());
  return server;
}

async function sendRaw(path, request) {
  const socket = connect(path);
  socket.write(request);
  return JSON.parse(await text(socket));
}

test('a client reads the registry and the counters, until the instance ends', async () => {
  const { card, netif } = open();
  const server = await serve(['en0'], () => card.counters());
  const client = await findInstance();
  netif.inputPacket(frame());
  expect(await client.counters()).toEqual(card.counters());
  expect((await client.registry()).children[0].children[0].children[0].name).toBe('en0');
  await expect(client.registry('Nope')).rejects.toMatchObject(coded('ERR_INVALID_ARG_VALUE', /no plane/));
  expect([controlFolder(), server.path].map((path) => statSync(path).mode & 0o777)).toEqual([0o700, 0o600]);
  await server[Symbol.asyncDispose]();
  expect(readdirSync(controlFolder())).toEqual([]);
  await expect(client.counters()).rejects.toMatchObject(coded('ESRCH', /has ended/));
});

test('bad and oversized requests get an error, and the server goes on', async () => {
  const { path } = await serve(['en0'], () => ({ big: 1n }));
  const bad = ['nonsense', 'null', '{"command":"format"}', '{"command":"read"}', '{"command":"registry","plane":7}'];
  for (const line of bad) expect((await sendRaw(path, `${line}\n`)).error.code).toBe('ERR_INVALID_ARG_VALUE');
  expect((await sendRaw(path, 'x'.repeat(MOST_REQUEST_BYTES + 1))).error.code).toBe('EMSGSIZE');
  const client = await findInstance();
  await expect(client.flows('x'.repeat(MOST_REQUEST_BYTES))).rejects.toMatchObject(coded('EMSGSIZE'));
  await expect(client.counters()).rejects.toThrow(/BigInt/);
});

test('connections are bounded', async () => {
  const { path } = await serve();
  const idle = [];
  for (let i = 0; i < MOST_CONNECTIONS; i++) {
    idle.push(connect(path));
    await once(idle[i], 'connect');
  }
  await expect(findInstance()).rejects.toMatchObject(coded('ESRCH', /did not answer/));
  for (const socket of idle) socket.destroy();
  await until(() => findInstance().catch(() => null));
});

test('instances are found by name, and a choice that is not clear is an error that lists them', async () => {
  await expect(findInstance()).rejects.toMatchObject(coded('ESRCH', /tapkit up/));
  await Promise.all([serve(['tap0', 'tap1']), serve(['tap1', 'tap2'])]);
  expect(await (await findInstance('tap2')).counters()).toEqual({ names: ['tap1', 'tap2'] });
  await expect(findInstance('tap3')).rejects.toMatchObject(coded('ESRCH', /tap0, tap1/));
  for (const name of [undefined, 'tap1'])
    await expect(findInstance(name)).rejects.toMatchObject(coded('ENOTUNIQ', /tap1, tap2/));
});

test('the server lets its process exit, and the socket of a killed one is cleaned up', async () => {
  const running = () => start([process.execPath, '--input-type=module', '-e', INSTANCE]);
  const brief = running();
  await brief.waitFor(/listening/);
  brief.handle.stdin.end();
  expect([(await brief.exited).status, readdirSync(controlFolder())]).toEqual([0, []]);
  for (const cleanUp of [() => findInstance().catch(() => null), serve]) {
    const killed = running();
    const [, path] = await killed.waitFor(/listening (.*)\n/);
    await killed.stop('SIGKILL');
    expect(existsSync(path)).toBe(true);
    await cleanUp();
    expect(existsSync(path)).toBe(false);
  }
});

test.each([
  ['open to others', (folder) => mkdirSync(folder) ?? chmodSync(folder, 0o755)],
  ['a symbolic link', (folder) => symlinkSync(temporaryFolder(), folder)],
])('a folder that is %s is not used', async (_what, prepare) => {
  prepare(controlFolder());
  await expect(serve()).rejects.toMatchObject(coded('EACCES', /mode 0700/));
  await expect(findInstance()).rejects.toMatchObject(coded('EACCES'));
});
