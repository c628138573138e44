import { once } from 'node:events';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ManualClock } from '../../src/base/clock.js';
import { createFrameStream } from '../../src/clients/frames/FrameStream.js';
import { exhaustPool, hex, offloaded, PLAIN, pattern, segmentsOf } from '../offload/model.js';
import { frameOf, openPair } from './pair.js';

function streams(options = {}, pairOptions = {}) {
  const { cards, link } = openPair(pairOptions);
  const [sender, receiver] = cards.map((card) => createFrameStream(card.interface, options));
  return { cards, link, sender, receiver };
}

function collect(stream) {
  const frames = [];
  stream.on('data', (frame) => frames.push(frame));
  return frames;
}

const arrival = (frames, count) =>
  vi.waitFor(() => expect(frames).toHaveLength(count), { interval: 2, timeout: 20_000 });
const numbered = (count) => Array.from({ length: count }, (_, i) => frameOf(60 + (i % 100), i));

describe('reading', () => {
  test('frames that waited are read one by one', async () => {
    const { sender, receiver } = streams();
    for (const frame of numbered(3)) sender.write(frame);
    await nextTurn();
    expect([receiver.read(), receiver.read(1000), receiver.read(1), receiver.read()]).toEqual([...numbered(3), null]);
    expect(receiver.counters()).toMatchObject({ inputPackets: 3, inputBytes: 183 });
    expect(sender.counters()).toMatchObject({ outputPackets: 3, outputBytes: 183 });
  });

  test.each(['ethernet', 'ip'])('an offloaded packet arrives as wire frames on an %s link', async (type) => {
    const { link, receiver } = streams({}, { type });
    const frames = collect(receiver);
    const shape = { ...PLAIN, link: type };
    link.output(offloaded(shape, pattern(60_000), 1448));
    await arrival(frames, 42);
    expect(hex(frames)).toEqual(hex(segmentsOf(shape, pattern(60_000), 1448)));
  });

  test('a slow reader loses the newest frames, and they are counted', async () => {
    const { sender, receiver } = streams({ queueLength: 10 });
    for (const frame of numbered(25)) sender.write(frame);
    await nextTurn();
    expect(receiver.counters().drops).toEqual({ queueFull: 15 });
    expect(await receiver.take(10).toArray()).toEqual(numbered(10));
  });

  test('without promiscuous mode, only its own address, broadcasts and its groups arrive', async () => {
    const { sender, receiver } = streams({ promiscuous: false, multicast: ['01:00:5E:00:00:FB'] });
    const frames = collect(receiver);
    const targets = ['020000000099', '01005e000001', '01005e0000fb', 'ffffffffffff'];
    for (const target of targets) sender.write(Buffer.concat([Buffer.from(target, 'hex')], 60));
    await arrival(frames, 2);
    expect(frames.map((frame) => frame.toString('hex', 0, 6))).toEqual(targets.slice(2));
  });
});

describe('writing', () => {
  test('a fast writer is held back and loses nothing', async () => {
    const { sender, receiver, cards } = streams();
    const [sent, frames] = [numbered(6000), collect(receiver)];
    const accepted = sent.map((frame) => sender.write(frame));
    expect([accepted[0], accepted.at(-1)]).toEqual([true, false]);
    await once(sender, 'drain');
    await arrival(frames, sent.length);
    expect(Buffer.concat(frames).equals(Buffer.concat(sent))).toBe(true);
    expect(cards[0].counters().drops).toEqual({});
  });

  test('a loop that reads keeps up with a writer that waits for drain', async () => {
    const { sender, receiver } = streams();
    const frames = receiver.take(20_000).toArray();
    const frame = frameOf(60);
    for (let i = 0; i < 20_000; i++) if (!sender.write(frame)) await once(sender, 'drain');
    expect(receiver.counters().drops).toEqual({});
    expect(await frames).toHaveLength(20_000);
  });

  test('it is the end of a pipeline, and can still read afterwards', async () => {
    const { sender, receiver } = streams();
    const [there, back] = [collect(receiver), collect(sender)];
    await pipeline(Readable.from(numbered(50)), sender);
    receiver.write(frameOf(60));
    await Promise.all([arrival(there, 50), arrival(back, 1)]);
  });

  test('a write waits for pool memory', async () => {
    const clock = new ManualClock();
    const { sender, receiver } = streams({ clock });
    const frames = collect(receiver);
    const restore = exhaustPool();
    for (const frame of numbered(3)) sender.write(frame);
    clock.advance(1000);
    expect(sender.writableLength).toBe(3);
    restore();
    clock.advance(64);
    await arrival(frames, 3);
    expect([frames, clock.pendingTimers]).toEqual([numbered(3), 0]);
  });

  test.each(['text', null, 60, [1, 2], new ArrayBuffer(60)])('%o is refused at once', (value) => {
    expect(() => streams().sender.write(value)).toThrow(expect.objectContaining({ code: 'ERR_INVALID_ARG_TYPE' }));
  });

  test.each([
    ['ethernet', 0, /too short: \w+ takes 14 to 1514/],
    ['ethernet', 13, /too short/],
    ['ethernet', 1515, /1515 bytes is too long/],
    ['ethernet', 100_000, /too long/],
    ['ip', 19, /takes 20 to 1500/],
    ['ip', 1501, /too long/],
  ])('on an %s link, %i bytes are an error for the callback, or else for the stream', async (type, size, message) => {
    const { sender } = streams({}, { type });
    const error = await new Promise((resolve) => sender.write(Buffer.alloc(size), resolve));
    expect(error).toMatchObject({ code: 'EMSGSIZE', message: expect.stringMatching(message) });
    expect([sender.destroyed, sender.counters().drops]).toEqual([false, { badSize: 1 }]);
    sender.write(Buffer.alloc(size));
    expect(await once(sender, 'error')).toEqual([error]);
  });

  test.each([1500, 65_521])('full frames pass at MTU %i, with and without a VLAN tag', async (mtu) => {
    const { sender, receiver } = streams({}, { mtu });
    const sent = [frameOf(14), frameOf(mtu + 14), frameOf(mtu + 18).fill(Buffer.of(0x81, 0), 12, 14)];
    for (const frame of sent) sender.write(frame);
    expect(hex(await receiver.take(3).toArray())).toEqual(hex(sent));
  });
});

describe('ending', () => {
  test.each([false, true])("close() in a 'data' handler stops it there (frames waiting: %s)", async (waiting) => {
    const { sender, receiver, link } = streams();
    const frames = collect(receiver);
    const closed = new Promise((resolve) => receiver.once('data', () => resolve(receiver.close())));
    if (waiting) receiver.pause();
    await nextTurn();
    link.output(offloaded(PLAIN, pattern(9000), 1000));
    sender.write(frameOf(60));
    await nextTurn();
    receiver.resume();
    await closed;
    await receiver.close();
    expect([frames.length, receiver.closed, receiver.errored]).toEqual([1, true, null]);
  });

  test.each([1, 5])('a loop that closes its stream after %i of 5 frames ends normally', async (count) => {
    const { sender, receiver } = streams();
    for (const frame of numbered(5)) sender.write(frame);
    const frames = [];
    for await (const frame of receiver) if (frames.push(frame) === count) await receiver.close();
    expect(frames).toEqual(numbered(5));
  });

  test('closing the card ends the stream after what had arrived', async () => {
    const { sender, receiver, cards } = streams();
    for (const frame of numbered(5)) sender.write(frame);
    await nextTurn();
    await cards[1].close();
    receiver.write(frameOf(60));
    expect(await receiver.toArray()).toEqual(numbered(5));
    expect(receiver.counters().drops).toEqual({ closed: 1 });
  });

  test('a stream that nobody reads closes with its card', async () => {
    const { sender, cards } = streams();
    await Promise.all([once(sender, 'close'), cards[0].close()]);
    expect(() => createFrameStream(cards[0].interface)).toThrow(expect.objectContaining({ code: 'ENODEV' }));
  });

  test('writes that wait at close() are told, and counted', async () => {
    const clock = new ManualClock();
    const { sender } = streams({ clock });
    onTestFinished(exhaustPool());
    const results = numbered(3).map((frame) => new Promise((resolve) => sender.write(frame, resolve)));
    await sender[Symbol.asyncDispose]();
    expect(await Promise.all(results)).toMatchObject(Array(3).fill({ code: 'ERR_STREAM_DESTROYED' }));
    expect([sender.counters().drops, clock.pendingTimers]).toEqual([{ closed: 3 }, 0]);
  });
});

test('wrong arguments are refused', () => {
  const [card] = openPair().cards;
  expect(() => createFrameStream(card)).toThrow(/card\.interface/);
  expect(() => createFrameStream(card.interface, { queueLength: 0 })).toThrow(/queueLength/);
  expect(() => createFrameStream(card.interface, { multicast: ['02:00:00:00:00:01'] })).toThrow(/group/);
});
