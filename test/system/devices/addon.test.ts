import { expect, test } from 'vitest';
import { createNamespace } from '../support/namespace.js';

const EFAULT = -14;
const EBADF = -9;
const EALREADY = -114;

/** A device that is up, and a BatchIo on a pool with guard bytes on both sides. It runs in the test's program. */
function buildRig(load, io, onReady = () => {}) {
  const addon = load('../../../dist/internals.js').addon();
  const device = new addon.Device();
  const memory = new Uint8Array(new SharedArrayBuffer(3 * 4096)).fill(0xee);
  const table = new Int32Array(new SharedArrayBuffer(4 * 768));
  const batchIo = new addon.BatchIo(memory.subarray(4096, 8192), table);
  const results = [
    device.open(),
    device.attach('tap0', 0x1002),
    addon.setLinkUp(addon.getLink('tap0', -1).index, 1),
    device.start(onReady, 0),
    { uring: () => batchIo.useUring(device.fd()), aio: () => batchIo.useAio(), syscall: () => 0 }[io](),
  ];
  if (results.some(Boolean)) throw new Error(`Setting up gave ${results}`);
  const guarded = () => memory.every((byte, at) => byte === 0xee || (at >= 4096 && at < 8192));
  return { addon, device, fd: device.fd(), batchIo, table, guarded };
}

async function withRig(body, io = 'uring', flags = []) {
  const source = `(tools, io) => (${body})(tools, (onReady) => (${buildRig})(tools.require, io, onReady))`;
  return (await createNamespace()).program(source, io, flags);
}

test('the build under test is the one that loads', async () => {
  const maps = await withRig(({ require }, rig) => {
    rig();
    return require('node:fs').readFileSync('/proc/self/maps', 'utf8');
  });
  const sanitized = Boolean(process.env.TAPKIT_SANITIZE);
  expect(['build-dev/', 'libasan', 'libubsan'].map((name) => maps.includes(name))).toEqual(Array(3).fill(sanitized));
});

test.each(['uring', 'aio', 'syscall'])('descriptors outside the pool or table are refused whole (%s)', async (io) => {
  const result = await withRig(async ({ sh }, rig) => {
    const { device, fd, batchIo, table, guarded } = rig();
    // A good write, and then the record under test, as a read and as a write.
    const both = (count, record) =>
      [0, 1].map((direction) => {
        table.fill(0).set([fd, 1, 1, 0, 60, fd, direction, ...record], 512);
        return batchIo.transfer(count);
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
      both(2, [125]),
      both(2, [0x40000001, 0, 60]),
      both(3, [124]),
      both(513, []),
      both(-1, []),
    ];
    const received = async () => Number(await sh('cat /sys/class/net/tap0/statistics/rx_packets'));
    const afterHostile = await received();
    const lastByte = both(2, [1, 4036, 60]);
    const written = [table[0], table[1]];
    table.set([-1, 1, 1, 0, 60, 9999, 0, 1, 0, 60], 512);
    const wrongFd = [batchIo.transfer(2), table[0], table[1]];
    const outcome = { hostile, afterHostile, lastByte, written, wrongFd, received: await received() };
    device.close();
    return { ...outcome, guarded: guarded() };
  }, io);
  expect(new Set(result.hostile.flat())).toEqual(new Set([EFAULT]));
  expect(result).toMatchObject({ afterHostile: 0, lastByte: [0, 0], written: [60, 60], received: 3, guarded: true });
  expect(result.wrongFd).toEqual([0, EBADF, EBADF]);
});

test.each(['uring', 'aio', 'syscall'])('a thread that rewrites the table cannot steer a transfer (%s)', async (io) => {
  const result = await withRig(async ({ require, once, sh }, rig) => {
    const { device, fd, batchIo, table, guarded } = rig();
    await sh('ip address add 10.77.0.1/24 dev tap0');
    const socket = require('node:dgram').createSocket('udp4').bind(0);
    await once(socket, 'listening');
    socket.setBroadcast(true);
    table.set([fd, 0, 1, 0, 1500, fd, 1, 1, 0, 1500], 512);
    const scribble = `const table = require('node:worker_threads').workerData;
      const evil = [4000, 4096, 8192, -1, -4096, 2 ** 30, 5000, 3000];
      for (let seed = 1; ; ) {
        seed = Math.imul(seed, 1664525) + 1013904223;
        const field = (seed >>> 8) % 3;
        const value = seed >>> 29 ? [1, 0, 1500][field] : evil[(seed >>> 16) % 8];
        Atomics.store(table, 514 + (seed >>> 20 & 1) * 5 + field, value);
      }`;
    const worker = new (require('node:worker_threads').Worker)(scribble, { eval: true, workerData: table });
    const seen = {};
    for (let round = 0; round < 2e6 && !(seen[0] > 3000 && seen[-14] > 3000); round++) {
      if (round % 4 === 0) await new Promise((sent) => socket.send(Buffer.alloc(1400), 9, '10.77.0.255', sent));
      const status = batchIo.transfer(2);
      seen[status] = (seen[status] ?? 0) + 1;
    }
    await worker.terminate();
    socket.close();
    device.close();
    return { statuses: Object.keys(seen).map(Number), guarded: guarded() };
  }, io);
  expect(result).toEqual({ statuses: [0, EFAULT], guarded: true });
});

test('wrong arguments throw, and what is closed refuses everything', async () => {
  const result = await withRig((_, rig) => {
    const { addon, device, batchIo, table } = rig();
    const shared = new Uint8Array(new SharedArrayBuffer(64));
    const thrown = [
      () => new addon.BatchIo(new Uint8Array(64), table),
      () => new addon.BatchIo(shared, new Int32Array(768)),
      () => new addon.BatchIo(shared, table.subarray(0, 512)),
      () => new addon.BatchIo(shared, shared),
      () => new addon.BatchIo(),
      () => batchIo.transfer('1'),
      () => batchIo.transfer.call(device, 1),
      () => device.start(null, 0),
      () => device.attach('x'.repeat(4096), 2),
      () => device.attach(7, 2),
      () => device.watch.call({}, 1),
      () => addon.getLink('sixteen-bytes-xx', -1),
      () => addon.addAddress(1, new Uint8Array(5), 8),
      () => addon.addAddress(1, 'text', 8),
      () => device.join(),
      () => device.join(0, 'flags'),
      () => device.setMtu('1500'),
      () => device.setQueueLength(),
      () => device.setOffloads(1),
      () => device.addAddress(new Uint8Array(0), 8),
      () => device.addAddress(new Uint8Array(17), 8),
      () => device.addAddress(new Uint16Array(4), 8),
      () => device.addAddress(new Uint8Array(4)),
      ...['link', 'mayConfigure', 'claimDrops', 'discardInput', 'bringUp'].map(
        (name) => () => device[name].call(batchIo),
      ),
      () => addon.Device(),
    ].map((call) => {
      try {
        return call();
      } catch (error) {
        return error.name;
      }
    });
    for (const part of [device, device, batchIo, batchIo]) part.close();
    const closed = [batchIo.transfer(1), device.fd(), device.watch(1), device.name(), batchIo.useUring(device.fd())];
    closed.push(device.setCarrier(1), device.offloads(), device.start(Boolean, 0));
    closed.push(device.join(0, 0), device.link(), device.claimDrops(), device.discardInput(), device.bringUp());
    closed.push(
      device.setMtu(1400),
      device.setQueueLength(1),
      device.setOffloads(0, 0),
      device.addAddress(shared.subarray(0, 4), 8),
    );
    return { thrown, closed, adopted: [-1, 9999, 1].map((fd) => device.adopt(fd)) };
  });
  expect(new Set(result.thrown)).toEqual(new Set(['TypeError']));
  expect(new Set(result.closed)).toEqual(new Set([EBADF]));
  expect(result.adopted).toEqual([EBADF, EBADF, -25]);
});

test('absurd settings are refused by Linux, and a device joins once', async () => {
  const result = await withRig((_, rig) => {
    const { device } = rig();
    const early = [device.setMtu(1400), device.claimDrops()];
    const joins = [device.join(0, -1), device.join(0, 0)];
    const refused = [-1, 0, 2 ** 31, Number.NaN].map((mtu) => device.setMtu(mtu));
    refused.push(device.addAddress(Uint8Array.of(10, 0, 0, 1), 200), device.setOffloads(-1, -1));
    const { mtu } = device.link();
    // Opening again lets go of the first device.
    const reopened = [device.open(), device.claimDrops(), device.mayConfigure()];
    device.close();
    return { early, joins, refused: refused.every((errno) => errno < 0), mtu, reopened };
  });
  expect(result).toEqual({
    early: [EBADF, EBADF],
    joins: [1, EALREADY],
    refused: true,
    mtu: 1500,
    reopened: [0, EBADF, 0],
  });
});

test('the addon keeps shared memory alive, and a forgotten device is collected', async () => {
  const body = async ({ sleep, until, descriptors }, rig) => {
    const { addon, device, fd, table } = rig();
    const batchIo = new addon.BatchIo(new Uint8Array(new SharedArrayBuffer(1 << 24)), table);
    const before = descriptors();
    (() => new addon.Device().open())();
    await until(async () => {
      globalThis.gc();
      await sleep(5);
      return descriptors() === before;
    });
    table.set([fd, 1, 1, (1 << 24) - 60, 60], 512);
    batchIo.transfer(1);
    device.close();
    return table[0];
  };
  expect(await withRig(body, 'syscall', ['--expose-gc'])).toBe(60);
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
