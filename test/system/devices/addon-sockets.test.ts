/** The addon's sockets, messages and sums, with hostile arguments. `npm run test:sanitizers` runs these too. */
import { expect, test } from 'vitest';
import { createNamespace } from '../support/namespace.js';

const [EBADF, EFAULT] = [-9, -14];

/** A socket on 127.0.0.1:5000, and a BatchIo on a pool with guard bytes on both sides. It runs in the test's program. */
function buildRig(load, uring) {
  const addon = load('../../../dist/internals.js').addon();
  const address = Uint8Array.from(Buffer.concat([Buffer.from('020013887f000001', 'hex')], 28));
  const socket = new addon.Socket();
  const memory = new Uint8Array(new SharedArrayBuffer(3 * 4096)).fill(0xee);
  const table = new Int32Array(new SharedArrayBuffer(4 * 560));
  const batchIo = new addon.BatchIo(memory.subarray(4096, 8192), table);
  const results = [socket.open(address, 1 << 20), socket.enableOffloads(), uring ? batchIo.useUring(socket.fd()) : 0];
  if (results.some(Boolean)) throw new Error(`Setting up gave ${results}`);
  const message = (mode, size, pieces, to = new Int32Array(address.buffer)) => [
    socket.fd(),
    8 | mode,
    pieces.length / 2,
    size,
    ...to,
    ...pieces,
  ];
  const guarded = () => memory.every((byte, at) => byte === 0xee || (at >= 4096 && at < 8192));
  return { addon, address, socket, batchIo, table, message, guarded };
}

async function withRig(body, uring = true) {
  const source = `(tools, uring) => (${body})((${buildRig})(tools.require, uring), tools)`;
  return (await createNamespace()).program(source, uring);
}

test.each([true, false])('a message has its envelope filled in, and stays in bounds (io_uring: %s)', async (uring) => {
  const result = await withRig(({ batchIo, table, message, address, guarded }) => {
    const move = (...records) => {
      table.fill(0).set(records.flat().slice(0, 48), 512);
      return [batchIo.transfer(records.length), ...table.subarray(0, records.length)];
    };
    const junk = Array(7).fill(-1);
    const batch = move(message(1, 100, [0, 250, 300, 50]), message(0, 9, [0, 4096], junk));
    const envelope = [...table.subarray(530, 538)];
    const cutShort = [move(message(1, 0, [0, 300]), message(0, 0, [4000, 96])), table[528]];
    const good = message(0, 0, [0, 1]);
    const outside = [
      move(good, message(0, 0, [4000, 97])),
      move(good, message(1, 0, [-1, 2])),
      move(good, good, good, good),
      move(good, good, message(0, 0, [0, 1, 0, 1, 0, 1]), good),
    ].map(([status]) => status);
    const refused = [
      move(message(1, 1, [0, 4096]), good),
      move(message(1, 0, [0, 9], junk), good),
      move(message(1, 0, [0, 9]).with(0, 1), good),
    ].map(([status, written]) => status === 0 && written < 0);
    return {
      batch,
      envelope,
      address: [...new Int32Array(address.buffer)],
      cutShort,
      outside,
      refused,
      guarded: guarded(),
    };
  }, uring);
  expect(result).toMatchObject({ batch: [0, 300, 300], cutShort: [[0, 300, 96], -1], guarded: true });
  expect(result.envelope).toEqual([100, ...result.address]);
  expect([result.outside, result.refused]).toEqual([Array(4).fill(EFAULT), [true, true, true]]);
});

test('a sum never reaches outside its memory or its table', async () => {
  const result = await withRig(({ addon }) =>
    [addon.sumRanges, addon.sumRangesPortably].map((sum) => {
      const memory = new Uint8Array(1000).fill(1);
      const ranges = [
        [1000, 1],
        [999, 2],
        [-1, 2],
        [2, -1],
        [2 ** 31 - 1, 2 ** 31 - 1],
        [1001, 0],
      ];
      const outside = ranges.map((range) => sum(memory, Int32Array.from(range), 1));
      outside.push(...[2, -1, 2 ** 31].map((count) => sum(memory, new Int32Array(3), count)));
      outside.push(sum(new Uint8Array(1 << 18), Int32Array.of(0, 131_073), 1));
      // Each length ends at the memory's last byte, where the sanitizer would see a read too far.
      const sums = Array.from({ length: 100 }, (_, length) => {
        const table = Int32Array.of(1000 - length, length);
        return sum(memory, table, 1) + table[0];
      });
      structuredClone(memory, { transfer: [memory.buffer] });
      outside.push(sum(memory, Int32Array.of(0, 1), 1));
      return { outside: [...new Set(outside)], sums, empty: sum(memory, new Int32Array(2), 1) };
    }),
  );
  const sums = Array.from({ length: 100 }, (_, length) => (length >> 1) * 0x101 + (length & 1) * 0x100);
  expect(result).toEqual(Array(2).fill({ outside: [EFAULT], sums, empty: 0 }));
});

test('wrong arguments throw, and a closed socket refuses everything', async () => {
  const result = await withRig(({ addon, socket, batchIo, address, table }) => {
    const thrown = [
      () => addon.sumRanges(),
      () => addon.sumRanges(table, table, 0),
      () => addon.sumRanges(address, address, 0),
      () => addon.sumRanges(address, table, '1'),
      () => socket.open(address.subarray(0, 27), 1),
      () => socket.open(new Uint8Array(29), 1),
      () => socket.open(new Uint8Array(28).fill(1, 0, 1), 1),
      () => socket.open(address),
      () => socket.pathMtu('127.0.0.1'),
      () => socket.start(null, 0),
      () => socket.watch(),
      ...['fd', 'port', 'drops', 'enableOffloads', 'close'].map((name) => () => socket[name].call(batchIo)),
      () => addon.Socket(),
    ].map((call) => {
      try {
        return call();
      } catch (error) {
        return error.name;
      }
    });
    const open = [socket.port(), socket.drops(), socket.pathMtu(address), socket.start(Boolean, -1), socket.watch(-1)];
    const reopened = socket.open(address, -1);
    socket.close();
    socket.close();
    const closed = [
      socket.fd(),
      socket.port(),
      socket.drops(),
      socket.enableOffloads(),
      socket.start(Boolean, 0),
      socket.watch(1),
    ];
    return { thrown: [...new Set(thrown)], open, reopened, closed: [...new Set(closed)] };
  });
  expect(result).toEqual({ thrown: ['TypeError'], open: [5000, 0, 65_535, 0, 0], reopened: 0, closed: [EBADF] });
});

test('a worker that is terminated under load lets go of its port', async () => {
  const ns = await createNamespace();
  const ports = await ns.program(async ({ tapkit, require, once }) => {
    const options = { remoteAddress: '127.0.0.1', remotePort: 5000 };
    const loop = `import(${JSON.stringify(require.resolve('../../../dist/index.js'))}).then(async (tapkit) => {
      const card = await tapkit.openUdp(${JSON.stringify(options)});
      const link = card.interface.attachClient({ input: (packet) => link.output(packet) });
      for (let i = 0; i < 200; i++) link.output(tapkit.mbuf_frombytes(Buffer.alloc(900, 255)));
      setTimeout(() => require('node:worker_threads').parentPort.postMessage(card.counters().inputPackets), 100);
    })`;
    const worker = new (require('node:worker_threads').Worker)(loop, { eval: true });
    const [frames] = await once(worker, 'message');
    await worker.terminate();
    return [frames > 0, (await tapkit.openUdp(options)).unref().localPort];
  });
  expect(ports).toEqual([true, 5000]);
});
