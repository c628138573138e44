import { expect, test } from 'vitest';
import { createNamespace } from './namespace.js';

const EFAULT = -14;
const EBADF = -9;

/** Source text for a device that is up, on a pool with guard bytes on both sides. */
const RIG = `(require, uring, onReady = () => {}) => {
  const addon = require('../../dist/linux/addon.js').addon();
  const device = new addon.Device();
  const memory = new Uint8Array(new SharedArrayBuffer(3 * 4096)).fill(0xee);
  const table = () => new Int32Array(new SharedArrayBuffer(4 * 256));
  const [reads, writes] = [table(), table()];
  const results = [device.open(), device.attach('tap0', 0x1002), addon.setLinkUp(addon.getLink('tap0', -1).index, 1),
    device.start(memory.subarray(4096, 8192), reads, writes, onReady, 0), uring ? device.useUring() : 0];
  if (results.some(Boolean)) throw new Error('Setting up gave ' + results);
  const guarded = () => memory.every((byte, at) => byte === 0xee || (at >= 4096 && at < 8192));
  return { addon, device, reads, writes, guarded };
}`;

async function withRig(body, uring = true, flags = []) {
  const source = `(tools, uring) => (${body})(tools, (onReady) => (${RIG})(tools.require, uring, onReady))`;
  return (await createNamespace()).program(source, uring, flags);
}

test.each([true, false])(
  'descriptors outside the pool or the table are refused whole (io_uring: %s)',
  async (uring) => {
    const result = await withRig(async ({ sh }, rig) => {
      const { device, reads, writes, guarded } = rig();
      const both = (count, record) =>
        [reads, writes].map((table, index) => {
          table.fill(0).set([1, 0, 60, ...record], 64);
          return index === 0 ? device.read(count) : device.write(count);
        });
      const hostile = [
        both(2, [1, 4096, 1]),
        both(2, [1, 4000, 97]),
        both(2, [1, -1, 2]),
        both(2, [1, 2, -1]),
        both(2, [1, 0x7fffffff, 0x7fffffff]),
        both(2, [1, -0x80000000, -0x80000000]),
        both(2, [0]),
        both(2, [-1]),
        both(2, [95]),
        both(2, [0x40000001, 0, 60]),
        both(3, [94]),
        both(65, []),
        both(-1, []),
      ];
      const received = async () => Number(await sh('cat /sys/class/net/tap0/statistics/rx_packets'));
      const afterHostile = await received();
      const lastByte = both(2, [1, 4036, 60]);
      const outcome = { hostile, afterHostile, lastByte, written: [writes[0], writes[1]], received: await received() };
      device.close();
      return { ...outcome, guarded: guarded() };
    }, uring);
    expect(new Set(result.hostile.flat())).toEqual(new Set([EFAULT]));
    expect(result).toMatchObject({ afterHostile: 0, lastByte: [0, 0], written: [60, 60], received: 2, guarded: true });
  },
);

test.each([true, false])('a thread that rewrites the table cannot steer a transfer (io_uring: %s)', async (uring) => {
  const result = await withRig(async ({ require, once, sh }, rig) => {
    const { device, reads, writes, guarded } = rig();
    await sh('ip address add 10.77.0.1/24 dev tap0');
    const socket = require('node:dgram').createSocket('udp4').bind(0);
    await once(socket, 'listening');
    socket.setBroadcast(true);
    const { Worker } = require('node:worker_threads');
    const scribble = `const { reads, writes } = require('node:worker_threads').workerData;
      const evil = [4000, 4096, 8192, -1, -4096, 2 ** 30, 3, 1000];
      for (let seed = 1; ; ) for (const table of [reads, writes]) {
        seed = Math.imul(seed, 1664525) + 1013904223;
        const at = 64 + (seed >>> 8) % 6;
        Atomics.store(table, at, seed >>> 29 ? [1, 0, 1500][(at - 64) % 3] : evil[(seed >>> 16) % 8]);
      }`;
    const worker = new Worker(scribble, { eval: true, workerData: { reads, writes } });
    const seen = {};
    for (let round = 0; round < 2e6 && !(seen[0] > 3000 && seen[-14] > 3000); round++) {
      if (round % 4 === 0) await new Promise((sent) => socket.send(Buffer.alloc(1400), 9, '10.77.0.255', sent));
      for (const status of [device.read(2), device.write(2)]) seen[status] = (seen[status] ?? 0) + 1;
    }
    await worker.terminate();
    socket.close();
    device.close();
    return { statuses: Object.keys(seen).map(Number), guarded: guarded() };
  }, uring);
  expect(result).toEqual({ statuses: [0, EFAULT], guarded: true });
});

test('wrong arguments throw, and a closed device refuses everything', async () => {
  const result = await withRig((_, rig) => {
    const { addon, device, reads, writes } = rig();
    const shared = new Uint8Array(new SharedArrayBuffer(64));
    const ignore = () => {};
    const thrown = [
      () => device.start(new Uint8Array(64), reads, writes, ignore, 0),
      () => device.start(shared, new Int32Array(256), writes, ignore, 0),
      () => device.start(shared, reads.subarray(0, 64), writes, ignore, 0),
      () => device.start(shared, shared, writes, ignore, 0),
      () => device.start(shared, reads, writes, null, 0),
      () => device.start(),
      () => device.read('1'),
      () => device.attach('x'.repeat(4096), 2),
      () => device.attach(7, 2),
      () => device.read.call({}, 1),
      () => addon.getLink('sixteen-bytes-xx', -1),
      () => addon.addAddress(1, new Uint8Array(5), 8),
      () => addon.addAddress(1, 'text', 8),
      () => addon.Device(),
    ].map((call) => {
      try {
        return call();
      } catch (error) {
        return error.name;
      }
    });
    device.close();
    device.close();
    const closed = [device.read(1), device.write(1), device.watch(1), device.name(), device.useUring()];
    closed.push(device.setCarrier(1), device.start(shared, reads, writes, ignore, 0), device.offloads());
    return { thrown, closed, adopted: [-1, 9999, 1].map((fd) => device.adopt(fd)) };
  });
  expect(new Set(result.thrown)).toEqual(new Set(['TypeError']));
  expect(new Set(result.closed)).toEqual(new Set([EBADF]));
  expect(result.adopted).toEqual([EBADF, EBADF, -25]);
});

test('the addon keeps shared memory alive, and a forgotten device is collected', async () => {
  const body = async ({ require, sleep, until, descriptors }, rig) => {
    const { addon, device, writes } = rig();
    device.start(new Uint8Array(new SharedArrayBuffer(1 << 24)), writes, writes, () => {}, 0);
    const before = descriptors();
    (() => new addon.Device().open())();
    await until(async () => {
      globalThis.gc();
      await sleep(5);
      return descriptors() === before;
    });
    writes.set([1, (1 << 24) - 60, 60], 64);
    device.write(1);
    device.close();
    return [writes[0], require('node:fs').existsSync('/sys/class/net/tap0')];
  };
  expect(await withRig(body, true, ['--expose-gc'])).toEqual([60, false]);
});

test('an exception in the callback is an uncaught exception, and closing there is safe', async () => {
  const message = await withRig(async ({ once }, rig) => {
    const { device } = rig(() => {
      device.close();
      throw new Error('from the callback');
    });
    device.watch(2);
    return (await once(process, 'uncaughtException'))[0].message;
  });
  expect(message).toBe('from the callback');
});
