/** A command behaves behind tapkit as it does behind env(1). like-env.py has the scenarios. */
import { describe, expect, test } from 'vitest';
import { createHost } from '../support/gateway-host.js';
import { CLI, createNamespace, NODE, until } from '../support/namespace.js';

const SIGNALS = [10, 10, 3, 3, 6, 6, 28, 28, 13, 13, 40, 40, 15, 15];
const SCENARIOS = {
  signals: SIGNALS,
  signals_to_own_group: SIGNALS,
  ctrl_c: [false, true],
  job_control: [true, 18, true, 18, true, 18, true, 18, 0],
  at_a_prompt: [true, true, true],
  statuses: [3, 165, 143, 130],
  descriptors: [true, true],
  closing: ['', '', true, null, 0],
  pipe_modes: [
    [true, 'out\nerr\n'],
    [false, 'out\nerr\n'],
  ],
  terminal_modes: 0,
  start_state: [[0, 0], 'fffe'],
};
const TAPKIT = [...NODE, CLI];

describe.each([
  ['env', ['env']],
  ['run', [...TAPKIT, 'run', '--']],
  ['up', [...TAPKIT, 'up', '--']],
  ['up --isolate', [...TAPKIT, 'up', '--isolate', '--']],
])('behind %s', (_, wrapper) => {
  test.each(Object.entries(SCENARIOS))('%s', async (name, expected) => {
    const ns = await createNamespace();
    const { stdout, stderr } = await ns.start(['python3', 'test/system/support/like-env.py', name, ...wrapper]).exited;
    expect(stderr).toBe('');
    expect(JSON.parse(stdout)).toEqual(expected);
  });
});

test('SIGINT to tapkit alone ends `run` by SIGINT, and is a clean stop for `up`', async () => {
  const ns = await createNamespace();
  const endings = [];
  for (const command of ['run', 'up']) {
    const child = ns.tapkit(command, '--', 'sh', '-c', 'echo started; exec sleep 50');
    await child.waitFor(/started/);
    const { status, signal } = await child.stop('SIGINT');
    endings.push(signal ?? status);
  }
  expect(endings).toEqual(['SIGINT', 0]);
});

test('a signal still reaches the command when the witness has been killed, and the witness ends with tapkit', async () => {
  const ns = await createNamespace();
  const witnessOf = async ({ pid }) => Number((await ns.run(`pgrep -g ${pid} signal-witness`)).stdout);
  const [first, second] = [1, 2].map(() => ns.tapkit('run', '--', 'sh', '-c', 'echo started; exec cat'));
  await Promise.all([first, second].map((child) => child.waitFor(/started/)));
  process.kill(await witnessOf(first), 'SIGKILL');
  expect((await first.stop('SIGTERM')).status).toBe(143);
  const witness = await witnessOf(second);
  second.handle.kill('SIGKILL');
  await until(async () => !/^[^Z]/.test((await ns.run(`ps -o state= ${witness}`)).stdout));
});

test('while nothing reads stderr the network goes on, and the lines beyond the bound are counted', async () => {
  const ns = await createHost({ resolver: false });
  const LOOKUPS = 20_000;
  const source = `import socket
query = bytes([0, 1, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0]) + (b'\\x3c' + b'a' * 60) * 4 + bytes([0, 0, 1, 0, 1])
s = socket.socket(socket.AF_INET, socket.SOCK_DGRAM); s.settimeout(20); s.connect(('10.0.2.3', 53))
for _ in range(${LOOKUPS}): s.send(query); s.recv(512)
print('done')`;
  const child = ns.tapkit('run', '--json', '--flows', '--allow', 'a.test', '--', 'python3', '-c', source);
  child.handle.stderr.pause();
  await child.waitFor(/done/);
  child.handle.stderr.resume();
  const { status, stderr } = await child.exited;
  const records = stderr.trim().split('\n').map(JSON.parse);
  const { event, droppedLines } = records.at(-1);
  expect({ status, event, someDropped: droppedLines > 0 }).toEqual({ status: 0, event: 'stopped', someDropped: true });
  expect(records.filter((record) => record.event === 'lookup')).toHaveLength(LOOKUPS - droppedLines);
  expect(records.filter(({ msg }) => /lines were dropped/.test(msg))).toMatchObject([{ lines: droppedLines }]);
});

test.each([
  ['tcp', 'tcp4-listen:5173,bind=127.0.0.1', '127.0.0.1:5173'],
  ['tcp', 'tcp6-listen:5173,bind=[::1]', '[::1]:5173'],
  ['udp', 'udp4-listen:5173,bind=127.0.0.1', '127.0.0.1:5173'],
  ['tcp', 'tcp4-listen:5174', null],
])('a published %s port with a server at %s is explained once, or not at all', async (protocol, server, named) => {
  const ns = await createNamespace();
  const child = ns.tapkit('run', '-p', `8080:5173/${protocol}`, '--flows', '--', 'socat', '-dd', server, 'pipe');
  await child.waitFor(/listening/);
  for (let i = 0; i < 2; i++) await ns.run(`echo | socat -t 0.2 - ${protocol}:127.0.0.1:8080`);
  const { stderr } = await child.stop('SIGTERM');
  expect(stderr.match(/^(tcp|udp) 10.0.2.15:5173 from/gm)).toHaveLength(2);
  expect(stderr.match(/(?<=cannot reach the server at )[^,]+/g)).toEqual(named && [named]);
});

test("guest.spawn takes what child_process.spawn takes, and leaves a shared pipe's mode alone", async () => {
  const ns = await createNamespace();
  const source = `import { spawn } from 'node:child_process';
    import { once } from 'node:events';
    import { readFileSync, writeSync } from 'node:fs';
    import { createGuest } from 'tapkit';
    const mode = () => /flags:.*/.exec(readFileSync('/proc/self/fdinfo/2', 'utf8'))[0];
    const before = mode();
    const guest = await createGuest();
    const seen = [mode() === before];
    for (const start of [spawn, (...args) => guest.spawn(...args)]) {
      const children = [
        start('exit 3', { shell: true, stdio: null }),
        start('true', null, { stdio: ['ignore'], uid: null }),
        start('sh', ['-c', 'kill $$'], { argv0: 'named', stdio: ['ignore', 'ignore', 'ignore', 'pipe'] }),
        start(process.execPath, ['-e', 'process.send(1); process.disconnect()'], { stdio: [0, 1, 2, 'ipc'] }),
      ];
      const [[message], ...exits] = await Promise.all([once(children[3], 'message'), ...children.map((child) => once(child, 'exit'))]);
      seen.push([message, exits, children.map(({ spawnfile, spawnargs, stdio }) => [spawnfile, spawnargs, stdio.length])]);
    }
    await guest.close();
    writeSync(1, JSON.stringify(seen));`;
  const { stdout, stderr } = await ns.start([...NODE, '--input-type=module', '-e', source]).exited;
  expect(stderr).toBe('');
  const [isModeKept, plain, inGuest] = JSON.parse(stdout);
  expect({ isModeKept, inGuest }).toEqual({ isModeKept: true, inGuest: plain });
});
