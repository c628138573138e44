/** What becomes of the data that a command wrote before it ended. Its namespace's kernel is asked about that. */
import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { createHost, startPython } from '../support/gateway-host.js';
import { until } from '../support/namespace.js';

/** Accepts `count` connections, waits for a line on stdin if `waits`, and prints how each upload ended. */
const sink = (
  count,
  waits = false,
) => `server = socket.create_server(('', 80), family=socket.AF_INET6, dualstack_ipv6=True)
print('ready'); peers = [server.accept()[0] for _ in range(${count})]; ${waits ? 'input()' : ''}
for peer in peers:
    count = 0
    try:
        while part := peer.recv(1 << 20): count += len(part)
        print(count, 'end')
    except OSError as error: print(count, errno.errorcode[error.errno])`;

/** Writes 8 MB, which returns at once only because the socket's buffer is forced to hold them. */
const bigUpload = (address) => `import os, socket
peer = socket.create_connection(('${address}', 80)); peer.setsockopt(socket.SOL_SOCKET, 32, 16 << 20)
peer.sendall(bytes(8_000_000)); print(os.getpid())`;

async function commandHasEnded(run) {
  const [pid] = await run.waitFor(/^\d+/);
  await until(() => !existsSync(`/proc/${pid}`));
}

test.each([
  [[], 1, 300_000],
  [['--delay', '30ms', '--loss', '2%', '--seed', '1'], 1, 300_000],
  [['--rate', '2mbit'], 30, 10_000],
])('with %j, %i uploads of %i bytes arrive after the command has ended', async (flags, count, size) => {
  const ns = await createHost({ resolver: false });
  const server = await startPython(ns, sink(count));
  const upload = `import socket
for peer in [socket.create_connection(('192.0.2.1', 80)) for _ in range(${count})]: peer.sendall(bytes(${size}))`;
  expect(await ns.tapkit('run', ...flags, 'python3', '-c', upload).exited).toMatchObject({ status: 0, stderr: '' });
  expect((await server.exited).stdout).toBe(`ready\n${`${size} end\n`.repeat(count)}`);
});

test.each([[[]], [['--delay', '30ms']]])('with %j, a datagram that still waits for ARP arrives', async (flags) => {
  const ns = await createHost({ resolver: false });
  const server = ns.start(['socat', '-dd', '-u', 'udp-recv:80', '-']);
  await server.waitFor(/starting data/);
  await ns.tapkit('run', ...flags, 'bash', '-c', 'echo last > /dev/udp/192.0.2.1/80').exited;
  expect(await server.waitFor(/^last/)).toBeTruthy();
});

test.each(['192.0.2.1', '2001:db8::1'])('an upload to %s waits for a server that reads late', async (address) => {
  const ns = await createHost({ resolver: false });
  const server = await startPython(ns, sink(1, true));
  const run = ns.tapkit('run', 'python3', '-c', bigUpload(address));
  await commandHasEnded(run);
  server.handle.stdin.write('\n');
  expect(await run.exited).toMatchObject({ status: 0, stderr: '' });
  expect((await server.exited).stdout).toBe('ready\n8000000 end\n');
});

test("a published port's answer is delivered too", async () => {
  const ns = await createHost({ resolver: false });
  const answer = `import os, socket
server = socket.create_server(('', 22)); print('listening', flush=True); peer = server.accept()[0]
peer.setsockopt(socket.SOL_SOCKET, 32, 16 << 20); peer.sendall(bytes(8_000_000))`;
  const run = ns.tapkit('run', '-p', '2222:22', 'python3', '-c', answer);
  await run.waitFor(/listening/);
  expect(await ns.sh('socat -u tcp:127.0.0.1:2222 - | wc -c')).toBe('8000000\n');
  expect(await run.exited).toMatchObject({ status: 0, stderr: '' });
});

test('when a signal ends the wait, run says exactly how much was not delivered, and the server gets a reset', async () => {
  const ns = await createHost({ resolver: false });
  const server = await startPython(ns, sink(1, true));
  const run = ns.tapkit('run', '--json', 'python3', '-c', bigUpload('192.0.2.1'));
  await commandHasEnded(run);
  // Once the server's window is shut, no acknowledgment is under way.
  await until(async () => /persist/.test(await ns.sh('ss -Htno dport = :80')));
  await until(() => run.handle.kill('SIGINT') === false || run.ended);
  server.handle.stdin.write('\n');
  const [, received] = /(\d+) ECONNRESET/.exec((await server.exited).stdout);
  const undelivered = { flows: 1, bytes: 8_000_000 - Number(received) };
  const records = run.stderr
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(records).toMatchObject([
    { event: 'ready' },
    { undelivered, msg: expect.stringMatching(/[\d,]+ bytes in 1 flow did not arrive/) },
    { event: 'stopped', undelivered },
  ]);
});

test('a guest that gives up after 30 s warns the process', async () => {
  const ns = await createHost({ resolver: false });
  await startPython(ns, sink(1, true));
  const warning = await ns.program(async ({ tapkit, once }, upload) => {
    const clock = new tapkit.ManualClock();
    const guest = await tapkit.createGuest({ clock });
    await once(guest.spawn('python3', ['-c', upload]), 'exit');
    const closed = guest.close();
    clock.advance(30_000);
    const [[{ code, message }]] = await Promise.all([once(process, 'warning'), closed]);
    return { code, message };
  }, bigUpload('192.0.2.1'));
  expect(warning).toEqual({ code: 'TAPKIT_UNDELIVERED', message: expect.stringMatching(/bytes in 1 flow/) });
});

test('neither a background process that goes on writing nor a peer that goes on sending holds the exit up', async () => {
  const ns = await createHost({ resolver: false });
  await startPython(
    ns,
    `import select
tcp = socket.create_server(('', 80)); udp = socket.socket(type=socket.SOCK_DGRAM); udp.bind(('', 80)); print('ready')
client = udp.recvfrom(9)[1]; peer = tcp.accept()[0]
while udp.sendto(b'a frame', client):
    if select.select([peer], [], [], 0.02)[0]: peer.recv(1 << 20)`,
  );
  const command = `import os, socket
udp = socket.socket(type=socket.SOCK_DGRAM); udp.sendto(b'play', ('192.0.2.1', 80))
peer = socket.create_connection(('192.0.2.1', 80)); udp.recv(9)
if os.fork() == 0:
    os.closerange(0, 3)
    while True: peer.sendall(bytes(1000))
udp.recv(9)`;
  const { status, stderr } = await ns.tapkit('run', '--json', '--delay', '5ms', 'python3', '-c', command).exited;
  expect({ status, last: JSON.parse(stderr.trim().split('\n').at(-1)) }).toMatchObject({
    status: 0,
    last: { undelivered: { flows: 0, bytes: 0 }, gateway: { flows: { reasons: { closed: 2 } } } },
  });
});
