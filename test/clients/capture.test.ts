import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Writable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { describe, expect, test, vi } from 'vitest';
import { ManualClock } from '../../src/base/clock.js';
import { createCapture } from '../../src/clients/capture/Capture.js';
import { mbuf_frombytes } from '../../src/mbuf/copy.js';
import { build, hex, offloaded, PLAIN, pattern } from '../offload/model.js';
import { ROOT, start, temporaryFolder, until } from '../system/support/namespace.js';
import { frameOf, openPair } from './pair.js';

/** The packet records of a file, whose blocks must all be whole. */
function records(bytes) {
  const found = [];
  for (let at = 0, length = 0; at < bytes.length; at += length) {
    const word = (offset) => bytes.readUInt32LE(at + offset);
    length = word(4);
    expect(word(length - 4)).toBe(length);
    if (word(0) !== 6) continue;
    const data = bytes.subarray(at + 28, at + 28 + word(20));
    const time = (word(12) * 2 ** 32 + word(16)) / 1000;
    found.push({ id: word(8), time, data, length: word(24), flags: word(length - 12) });
  }
  return found;
}

function setUp() {
  const { cards, link } = openPair();
  const send = async (count, size = 60) => {
    const frame = frameOf(size);
    for (let i = 0; i < count; i++) {
      link.output(mbuf_frombytes(frame));
      if (!link.writable) await nextTurn();
    }
    await nextTurn();
  };
  return { cards, link, send, netif: cards[0].interface, file: join(temporaryFolder(), 'out.pcapng') };
}

describe('records', () => {
  test('have their interface, direction, time and length, and end at the snap length', async () => {
    const { cards, send, file } = setUp();
    const clock = new ManualClock();
    const before = Date.now();
    const capture = await createCapture(
      cards.map((card) => card.interface),
      { file, snapLength: 61, clock },
    );
    const after = Date.now();
    await send(1, 60);
    clock.advance(1.5);
    await send(1, 1000);
    await capture.close();
    const found = records(readFileSync(file));
    expect(found).toMatchObject([
      { id: 0, flags: 2, length: 60, data: frameOf(60) },
      { id: 1, flags: 1, length: 60, data: frameOf(60) },
      { id: 0, flags: 2, length: 1000, data: frameOf(61) },
      { id: 1, flags: 1, length: 1000, data: frameOf(61) },
    ]);
    expect(found[2].time - found[0].time).toBeCloseTo(1.5, 2);
    expect(found[0].time).toBeGreaterThan(before - 3);
    expect(found[0].time).toBeLessThan(after + 3);
    expect(capture.counters()).toEqual({ packets: 4, bytes: readFileSync(file).length, queued: 0, drops: {} });
  });

  test.each([0, 51, 52])(
    'show an offloaded packet whole, with a right checksum (snap length %i)',
    async (snapLength) => {
      const { netif, link, file } = setUp();
      const capture = await createCapture(netif, { file, snapLength });
      link.output(offloaded(PLAIN, pattern(60_001), 1448, { cuts: [66, 1001] }));
      await nextTurn();
      await capture.close();
      const expected = build(PLAIN, pattern(60_001), snapLength === 51).bytes.subarray(0, snapLength || undefined);
      expect(hex(records(readFileSync(file)).map(({ data }) => data))).toEqual(hex([expected]));
    },
  );
});

describe('a stream', () => {
  test('gets each record promptly, and is left open with no listeners', async () => {
    const { netif, send } = setUp();
    const chunks = [];
    const stream = new PassThrough().on('data', (chunk) => chunks.push(chunk));
    const capture = await createCapture(netif, { stream });
    await send(1);
    await until(() => records(Buffer.concat(chunks)).length === 1);
    await capture[Symbol.asyncDispose]();
    await send(1);
    expect(records(Buffer.concat(chunks))).toHaveLength(1);
    expect([stream.writable, stream.listenerCount('error'), stream.listenerCount('close')]).toEqual([true, 0, 0]);
  });

  test('that stalls costs bounded memory and counted drops, and then catches up', async () => {
    const { netif, send } = setUp();
    const stream = new PassThrough();
    const capture = await createCapture(netif, { stream, bufferSize: 1 << 19 });
    await send(2000, 1000);
    expect(capture.counters().queued).toBeLessThan(2 ** 19 / 1000);
    const chunks = stream.toArray();
    await capture.close();
    stream.end();
    const { packets, drops } = capture.counters();
    expect(drops).toEqual({ bufferFull: 2000 - packets });
    expect(records(Buffer.concat(await chunks))).toHaveLength(packets);
  });

  test('that stalls for good does not hold up close()', async () => {
    const { netif, send } = setUp();
    const clock = new ManualClock();
    const capture = await createCapture(netif, { stream: new Writable({ write() {} }), clock });
    await send(5);
    const failed = once(capture, 'error');
    const closed = capture.close();
    clock.advance(3000);
    await closed;
    expect(await failed).toMatchObject([{ code: 'ETIMEDOUT' }]);
    expect(capture.counters()).toMatchObject({ packets: 0, queued: 0, drops: { writeFailed: 5 } });
  });

  test.each([undefined, new Error('Boom')])('that is destroyed with %s is one error', async (cause) => {
    const { netif, send } = setUp();
    const stream = new PassThrough();
    const capture = await createCapture(netif, { stream });
    const events = [];
    capture.on('error', (error) => events.push(error.message)).on('close', () => events.push('close'));
    await send(1);
    stream.destroy(cause);
    await send(5);
    await until(() => events.includes('close'));
    expect(events).toEqual([
      `The capture to a stream has stopped: ${cause ? 'Boom' : 'its reader has closed it'}`,
      'close',
    ]);
  });
});

test('a reader that leaves after the last frame is no error at close()', async () => {
  const { netif, send } = setUp();
  const stream = new PassThrough();
  const capture = await createCapture(netif, { stream });
  await send(1);
  await until(() => capture.counters().packets === 1);
  stream.destroy();
  await capture.close();
  expect(capture.error).toBeNull();
});

describe('a FIFO', () => {
  test('keeps its records for a reader that comes later, and fails once when that leaves', async () => {
    const { netif, send, file } = setUp();
    execFileSync('mkfifo', [file]);
    const capture = await createCapture(netif, { file });
    const failed = once(capture, 'error');
    await send(3);
    const { stdout } = await start(['tcpdump', '-qnr', file, '-c', '3']).exited;
    expect(stdout.match(/length 60/g)).toHaveLength(3);
    await send(1);
    expect(await failed).toMatchObject([{ code: 'EPIPE' }]);
  });

  /** Captures 2,000 frames in a worker, which is many times what a pipe holds, and reports the capture's counters. */
  function captureInWorker(file) {
    const source = `(async ({ parentPort, workerData: { file, index } }) => {
      const { createCapture, createFrameStream, createPair } = await import(index);
      const [card] = createPair();
      const capture = (await createCapture(card.interface, { file })).on('error', () => {});
      const frames = createFrameStream(card.interface);
      for (let n = 0; n < 2000; n++) await new Promise((done) => frames.write(Buffer.alloc(1000, 2), done));
      await capture.close();
      parentPort.on('message', () => {}).postMessage(capture.error?.code ?? 'closed');
    })(require('node:worker_threads'))`;
    return new Worker(source, { eval: true, workerData: { file, index: join(ROOT, 'dist/index.js') } });
  }

  test("in a worker gets every record, and the worker's end closes no descriptor of another thread", async () => {
    const { file } = setUp();
    execFileSync('mkfifo', [file]);
    const reader = start(['sh', '-c', `exec cat ${file} > ${file}.copy`]);
    const worker = captureInWorker(file);
    expect(await once(worker, 'message')).toEqual(['closed']);
    await reader.exited;
    // One of these takes the number that the FIFO had.
    const others = Array.from({ length: 16 }, () => openSync('/dev/null'));
    await worker.terminate();
    for (const fd of others) expect(() => closeSync(fd)).not.toThrow();
    expect(records(readFileSync(`${file}.copy`))).toHaveLength(2000);
  });

  test('in a worker fails when its reader leaves', async () => {
    const { file } = setUp();
    execFileSync('mkfifo', [file]);
    start(['sh', '-c', `exec head -c 100 ${file} > /dev/null`]);
    const worker = captureInWorker(file);
    expect(await once(worker, 'message')).toEqual(['EPIPE']);
    await worker.terminate();
  });

  test('that is never read can be closed', async () => {
    const { netif, file } = setUp();
    execFileSync('mkfifo', [file]);
    const clock = new ManualClock();
    const capture = await createCapture(netif, { file, clock });
    capture.on('error', () => {});
    await nextTurn();
    const closed = capture.close();
    clock.advance(3000);
    await closed;
    expect(capture.error.message).toMatch(/nothing is reading it/);
  });
});

test('a capture closes by itself when its last interface has gone', async () => {
  const { cards, send, file } = setUp();
  const capture = await createCapture(
    cards.map((card) => card.interface),
    { file },
  );
  await send(3);
  await Promise.all([once(capture, 'close'), ...cards.map((card) => card.close())]);
  expect(records(readFileSync(file))).toHaveLength(6);
});

test('without a listener, a failure goes to the logger, or else is a warning', async () => {
  const { netif } = setUp();
  const logger = { error: vi.fn() };
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  for (const options of [{ logger }, {}]) await (await createCapture(netif, { file: '/dev/full', ...options })).close();
  const message = 'The capture to /dev/full has stopped: the disk is full';
  expect(logger.error.mock.calls).toEqual([[{ code: 'ENOSPC' }, message]]);
  expect(warn.mock.calls).toEqual([[message, 'CaptureWarning']]);
  warn.mockRestore();
});

test('wrong arguments and files that cannot be opened reject', async () => {
  const { netif, cards, file } = setUp();
  await expect(createCapture(netif, { file: join(file, 'x') })).rejects.toMatchObject({
    code: 'ENOENT',
    message: `Cannot open the capture file ${file}/x: its folder does not exist`,
  });
  await expect(createCapture(netif, { file: temporaryFolder() })).rejects.toMatchObject({ code: 'EISDIR' });
  await expect(createCapture(netif)).rejects.toThrow(/either/);
  await expect(createCapture(netif, { file, stream: new PassThrough() })).rejects.toThrow(/either/);
  await expect(createCapture(netif, { file, snapLength: -1 })).rejects.toThrow(/snapLength/);
  await expect(createCapture([], { file })).rejects.toThrow(/at least one/);
  await expect(createCapture(cards[0], { file })).rejects.toThrow(/card\.interface/);
  await cards[0].close();
  await expect(createCapture(netif, { file })).rejects.toMatchObject({ code: 'ENODEV' });
  expect(existsSync(file)).toBe(false);
});
