import { expect, test } from 'vitest';
import { createNamespace } from '../support/namespace.js';

test('frames from a Buffer, an offset view and a shared view reach Linux intact; a detached one throws', async () => {
  const ns = await createNamespace();
  const { sent, seen, code } = await ns.program(async ({ tapkit, require, once }) => {
    const card = await tapkit.openTap({ name: 'tap0', hostAddresses: ['10.9.0.1/24'] });
    const frames = tapkit.createFrameStream(card.interface);
    const flags = ['-i', 'tap0', '--immediate-mode', '-c', '3', '-xx', 'ether proto 0x88b5'];
    const tcpdump = require('node:child_process').spawn('tcpdump', flags);
    for (let log = ''; !log.includes('listening'); ) log += await once(tcpdump.stderr, 'data');

    const views = [
      Buffer.alloc(1514),
      new Uint8Array(2000).subarray(33, 334),
      new Uint8Array(new SharedArrayBuffer(999), 7),
    ];
    for (const view of views) {
      view.set(require('node:crypto').randomBytes(view.length));
      view.set(Buffer.from('ffffffffffff02000000000188b5', 'hex'));
      frames.write(view);
    }
    const detached = new Uint8Array(60);
    structuredClone(detached.buffer, { transfer: [detached.buffer] });
    let code = null;
    try {
      frames.write(detached);
    } catch (error) {
      code = error.code;
    }
    const seen = Buffer.concat(await tcpdump.stdout.toArray()).toString();
    await card.close();
    return { sent: Buffer.concat(views).toString('hex'), seen, code };
  });
  const dumped = [...seen.matchAll(/^\t0x\w+: +(.*)$/gm)].map((match) => match[1].replaceAll(' ', ''));
  expect(dumped.join('')).toBe(sent);
  expect(code).toBe('ERR_INVALID_STATE');
});

test('a kept frame is unchanged after the pool has turned over twice', async () => {
  const ns = await createNamespace();
  const result = await ns.program(async ({ tapkit, require }) => {
    tapkit.mbufPool.configure({ smallClusters: 1024 });
    const card = await tapkit.openTun({ hostAddresses: ['10.9.0.1/24'] });
    const frames = tapkit.createFrameStream(card.interface).iterator();
    const socket = require('node:dgram').createSocket('udp4');
    const carry = async (fill) => {
      socket.send(Buffer.alloc(1000, fill), 9, '10.9.0.2');
      for (;;) {
        const { value: frame } = await frames.next();
        if (frame.length === 1028) return frame;
      }
    };
    const kept = await carry('k');
    for (let i = 0; i < 2048; i++) await carry('x');
    socket.close();
    await card.close();
    return { payload: kept.toString('latin1', 28), shared: kept.buffer instanceof SharedArrayBuffer };
  });
  expect(result).toEqual({ payload: 'k'.repeat(1000), shared: false });
});

test('deleting the device is one error of the stream', async () => {
  const ns = await createNamespace();
  const events = await ns.program(async ({ tapkit, sh, until }) => {
    const card = await tapkit.openTap({ name: 'tap0' });
    card.on('error', () => {});
    const events = [];
    const frames = tapkit.createFrameStream(card.interface);
    frames.on('error', (error) => events.push(error.message)).on('close', () => events.push('close'));
    await sh('ip link delete tap0');
    await until(() => frames.closed);
    frames.write(Buffer.alloc(60));
    await frames.close();
    return events;
  });
  expect(events).toEqual([expect.stringContaining('tap0'), 'close']);
});

test('examples/frame-logger.js prints what Linux sends, and stops on Ctrl-C', async () => {
  const ns = await createNamespace();
  const logger = ns.start([process.execPath, 'examples/frame-logger.js']);
  await logger.waitFor(/Listening on tap0/);
  ns.start(['ping', '-c', '1', '10.77.0.2']);
  await logger.waitFor(/ > ff:ff:ff:ff:ff:ff ARP, 42 bytes/);
  expect(await logger.stop()).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/\n\d+ frames\n$/),
    stderr: '',
  });
});
