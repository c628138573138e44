import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createNamespace, temporaryFolder } from '../support/namespace.js';

const lines = (text) => text.split('\n').filter(Boolean);

/** Captures a stack that answers pings at 10.9.0.2, until SIGINT. Its report goes to stderr. */
async function capturedStack({ tapkit, once }, { open = 'openTap', file, ...options }) {
  const card = await tapkit[open]({ name: 'card0', hostAddresses: ['10.9.0.1/24'] });
  const total = () => card.counters().inputPackets + card.counters().outputPackets;
  const capture = await tapkit.createCapture(card.interface, file ? { file } : { stream: process.stdout, ...options });
  const before = total();
  const errors = [];
  capture.on('error', (error) => errors.push({ code: error.code, message: error.message }));
  const stack = await tapkit.createStack(card.interface, { addresses: ['10.9.0.2/24'] });
  const stopped = once(process, 'SIGINT');
  console.error('ready');
  await stopped;
  const passed = total() - before;
  await capture.close();
  await stack.close();
  await card.close();
  console.error(`report ${JSON.stringify({ ...capture.counters(), passed, errors })}`);
  process.exit(0);
}

async function startCapture(ns, options) {
  const program = ns.startProgram(capturedStack, options);
  await program.waitFor(/ready/);
  const stop = async () => JSON.parse(/^report (.*)$/m.exec((await program.stop()).stderr)[1]);
  return { program, stop };
}

const flood = (ns, count) => ns.sh(`ping -q -f -c ${count} -s 1400 -w 30 10.9.0.2`);

test.each(['openTap', 'openTun'])('tshark and tcpdump read a capture from %s, with the right count', async (open) => {
  const ns = await createNamespace();
  const file = join(temporaryFolder(), 'out.pcapng');
  const { stop } = await startCapture(ns, { open, file });
  await flood(ns, 50);
  await ns.sh(`node -e "const s = dgram.createSocket('udp4'); s.send('odd', 9, '10.9.0.2', () => s.close())"`);
  await flood(ns, 50);
  const { packets, passed, drops } = await stop();
  expect([packets, drops]).toEqual([passed, {}]);

  expect(lines(await ns.sh(`tcpdump -qnr ${file}`))).toHaveLength(packets);
  const fields = ['frame.interface_name', 'frame.packet_flags_direction', 'icmp.type', 'udp.checksum.status'];
  const command = `tshark -nr ${file} -o udp.check_checksum:TRUE -T fields -e ${fields.join(' -e ')} -e frame.time_epoch`;
  const rows = lines(await ns.sh(command)).map((line) => line.split('\t'));
  const count = (...wanted) => rows.filter((row) => wanted.every((value, i) => row[i] === value)).length;
  expect(count('card0')).toBe(packets);
  expect([count('card0', '0x00000001', '8'), count('card0', '0x00000002', '0')]).toEqual([100, 100]);
  expect(count('card0', '0x00000001', '', '1'), 'UDP with a good checksum').toBe(1);
  expect(Math.abs(rows[0][4] - Date.now() / 1000)).toBeLessThan(120);
});

test.each([
  ['tcpdump', 'tcpdump -lnr FIFO', /echo reply/],
  ['tshark', 'tshark -lnr - < FIFO', /\(ping\) reply/],
])('%s reads a FIFO live', async (_, command, reply) => {
  const ns = await createNamespace();
  const file = join(temporaryFolder(), 'fifo');
  await ns.sh(`mkfifo ${file}`);
  const reader = ns.start(['sh', '-c', command.replace('FIFO', file)]);
  const { stop } = await startCapture(ns, { file });
  await flood(ns, 1);
  await reader.waitFor(reply);
  const { packets } = await stop();
  const { status, stdout } = await reader.exited;
  expect([status, lines(stdout).length]).toEqual([0, packets]);
});

test('a busy capture that is ended by close() is whole, and its count matches', async () => {
  const ns = await createNamespace();
  const file = join(temporaryFolder(), 'out.pcapng');
  const { stop } = await startCapture(ns, { file });
  const busy = ns.start(['ping', '-q', '-f', '-l', '32', '-w', '30', '10.9.0.2']);
  await flood(ns, 500);
  const { packets, passed, drops } = await stop();
  await busy.stop();
  expect(packets).toBeGreaterThan(1000);
  expect(packets + (drops.bufferFull ?? 0)).toBe(passed);
  expect(await ns.sh(`tcpdump --count -r ${file}`)).toBe(`${packets} packets\n`);
});

test('a full disk is one error, leaves a file that reads cleanly, and traffic goes on', async () => {
  const ns = await createNamespace();
  const folder = temporaryFolder();
  await ns.sh(`mount -t tmpfs -o size=200k tmpfs ${folder}`);
  const file = join(folder, 'out.pcapng');
  const { stop } = await startCapture(ns, { file });
  expect(await flood(ns, 1000)).toMatch(/1000 received/);
  const { errors, packets } = await stop();
  expect(errors).toEqual([{ code: 'ENOSPC', message: `The capture to ${file} has stopped: the disk is full` }]);
  expect(await ns.sh(`tcpdump --count -r ${file}`)).toMatch(new RegExp(`^${packets} packets?$`, 'm'));
});

test('a closed stdout is one error, and traffic goes on', async () => {
  const ns = await createNamespace();
  const { program, stop } = await startCapture(ns, {});
  program.handle.stdout.destroy();
  expect(await flood(ns, 200)).toMatch(/200 received/);
  expect((await stop()).errors).toEqual([
    { code: 'EPIPE', message: 'The capture to stdout has stopped: its reader has closed it' },
  ]);
});

test('a stalled stdout does not hold up traffic', async () => {
  const ns = await createNamespace();
  const { program, stop } = await startCapture(ns, { bufferSize: 1 << 18 });
  program.handle.stdout.pause();
  expect(await flood(ns, 1000)).toMatch(/1000 received/);
  program.handle.stdout.resume();
  const { packets, passed, drops, errors } = await stop();
  expect([drops, errors]).toEqual([{ bufferFull: passed - packets }, []]);
});
