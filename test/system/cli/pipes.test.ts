import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readyEvent } from '../support/machines.js';
import { CLI, createNamespace, temporaryFolder } from '../support/namespace.js';

test('ping and stats --watch end when their reader goes', async () => {
  const ns = await createNamespace();
  const up = ns.tapkit('up', 'watched', '--json', '--address', '10.78.0.2/24');
  const { pid } = await readyEvent(up);
  const commands = [ns.tapkit('ping', '-i', '0.01', '10.77.0.1'), ns.tapkit('stats', '--watch', `${pid}`)];
  const ended = commands.map(async (command) => {
    await command.waitFor(/icmp_seq|interface/);
    command.handle.stdout.destroy();
    return command.exited;
  });
  expect(await Promise.all(ended)).toMatchObject(Array(2).fill({ status: 0, stderr: '' }));
  await up.stop();
});

test('a capture whose reader has stalled does not keep the process for ever', async () => {
  const ns = await createNamespace();
  const up = ns.tapkit('up', '--capture', '-', '--', 'ping', '-qfc20', '-s60000', '10.77.0.2');
  up.handle.stdout.pause();
  up.handle.once('exit', () => up.handle.stdout.resume());
  expect(await up.exited).toMatchObject({ status: 0, stderr: expect.stringMatching(/nothing is reading it\n$/) });
});

test('Ctrl-C while namespaces are being tried is a stop, and not a refusal', async () => {
  const ns = await createNamespace();
  const folder = temporaryFolder();
  // Like an unprivileged user's, it refuses a plain --net. Its first other call meets the Ctrl-C.
  const script = `#!/bin/sh
    [ "$1" = --net ] && exit 1
    mkdir ${folder}/once 2>/dev/null && kill -INT 0
    PATH=\${PATH#*:} exec unshare "$@"`;
  writeFileSync(join(folder, 'unshare'), script, { mode: 0o755 });
  const up = ns.start(['env', `PATH=${folder}:${process.env.PATH}`, process.execPath, CLI, 'up', '--isolate']);
  expect(await up.exited).toMatchObject({ status: 0, stderr: '' });
});

test('a terminal that hangs up is a clean stop, and one is never sent a capture', async () => {
  const ns = await createNamespace();
  const python = `import os, pty, sys
for flags, text in ([], b'Ctrl-C'), (['--capture', '-'], b'cannot show pcapng'):
    pid, terminal = pty.fork()
    if pid == 0: os.execv(sys.argv[1], sys.argv[1:] + flags)
    seen = b''
    while text not in seen: seen += os.read(terminal, 4096)
    if not flags: os.close(terminal)
    print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))`;
  const { stdout, stderr } = await ns.start(['python3', '-c', python, process.execPath, CLI, 'up']).exited;
  expect([stdout, stderr]).toEqual(['0\n2\n', '']);
});
