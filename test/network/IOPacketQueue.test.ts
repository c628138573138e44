import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { IOPacketQueue, mbuf_freem, mbuf_nextpkt, mbufPool } from '../../src/index.js';
import { checkForLeaks, frame, idOf, list, owned, takeIds } from './fixtures.js';

checkForLeaks();

test('capacity defaults to 100, can be changed, and evicts nothing', () => {
  const queue = owned(IOPacketQueue.withCapacity());
  expect(queue.getCapacity()).toBe(100);
  queue.enqueue(list(1, 2, 3));
  expect(queue.setCapacity(1)).toBe(true);
  expect([queue.getCapacity(), queue.getSize()]).toEqual([1, 3]);
  expect(queue.setCapacity(0xffffffff) && queue.enqueue(frame())).toBe(true);
  expect(queue.getCapacity()).toBe(0xffffffff);
  expect(IOPacketQueue.withCapacity(-1)).toBeNull();

  const other = owned(new IOPacketQueue());
  expect(other.initWithCapacity(7)).toBe(true);
  expect(other.getCapacity()).toBe(7);
});

test.each([
  ['enqueue', 'enqueueWithDrop'],
  ['lockEnqueue', 'lockEnqueueWithDrop'],
])('%s and %s take a whole list if there is any room, and else none of it', (enqueue, enqueueWithDrop) => {
  const queue = owned(IOPacketQueue.withCapacity(4));
  expect(queue[enqueueWithDrop](list(1, 2, 3))).toBe(0);
  expect(queue[enqueue](list(4, 5, 6, 7, 8))).toBe(true);
  expect(queue.getSize()).toBe(8);
  const refused = list(9, 10);
  expect(queue[enqueue](refused)).toBe(false);
  expect(takeIds(refused)).toEqual([9, 10]);
  expect(queue[enqueueWithDrop](list(1, 2, 3))).toBe(3);
  expect(owned(IOPacketQueue.withCapacity(0))[enqueueWithDrop](frame())).toBe(1);
});

test('prepend and the queue forms ignore the capacity, keep the order and empty their source', () => {
  const queue = owned(IOPacketQueue.withCapacity(0));
  const source = owned(IOPacketQueue.withCapacity());
  queue.prepend(list(5, 6));
  expect(queue.lockPrepend(list(3, 4))).toBeUndefined();
  source.enqueue(list(1, 2));
  queue.prepend(source);
  source.enqueue(list(7, 8));
  expect(queue.enqueue(source)).toBe(true);
  expect(queue.enqueue(queue)).toBe(true);
  expect(source.getSize()).toBe(0);
  expect(takeIds(queue.dequeueAll())).toEqual([1, 2, 3, 4, 5, 6, 7, 8]);
});

test.each([
  ['dequeue', 'dequeueAll', 'flush'],
  ['lockDequeue', 'lockDequeueAll', 'lockFlush'],
])('%s unlinks one packet, %s gives the rest and %s frees them', (dequeue, dequeueAll, flush) => {
  const queue = owned(IOPacketQueue.withCapacity());
  expect([queue.peek(), queue[dequeue](), queue[dequeueAll](), queue[flush]()]).toEqual([null, null, null, 0]);
  queue.enqueue(list(1, 2, 3));
  const first = queue.peek();
  expect(queue[dequeue]()).toBe(first);
  expect(mbuf_nextpkt(first)).toBeNull();
  expect([takeIds(first), takeIds(queue[dequeueAll]()), queue.getSize()]).toEqual([[1], [2, 3], 0]);
  queue.enqueue(list(4, 5));
  expect([queue[flush](), queue.getSize()]).toEqual([2, 0]);
});

test('a freed packet is refused, and leaves the queue whole and unlocked', () => {
  const queue = owned(IOPacketQueue.withCapacity());
  const freed = frame();
  mbuf_freem(freed);
  expect(() => queue.lockEnqueue(freed)).toThrow(/not a live mbuf/);
  expect([queue.lockEnqueue(frame()), queue.getSize()]).toEqual([true, 1]);
});

test("the maker's free frees the packets; an attached handle's does so only after that", () => {
  const maker = IOPacketQueue.withCapacity();
  const [early, late] = [IOPacketQueue.attach(maker.share()), IOPacketQueue.attach(maker.share())];
  early.lockEnqueue(list(1, 2));
  early.release();
  expect(maker.getSize()).toBe(2);
  maker.release();
  expect(mbufPool.stats().inUse.mbufs).toBe(0);
  expect(late.lockEnqueueWithDrop(frame())).toBe(1);
  late.lockPrepend(frame());
  late.release();
  expect(() => IOPacketQueue.attach({})).toThrow(/share\(\)/);
});

test('a queue behaves like an array with a soft limit', () => {
  const ids = fc.array(fc.nat(255), { minLength: 1, maxLength: 4 });
  const operations = ['enqueue', 'enqueueWithDrop', 'prepend', 'dequeue', 'dequeueAll', 'flush'];
  const step = fc.record({
    operation: fc.constantFrom(...operations, 'setCapacity', 'enqueueQueue', 'prependQueue'),
    locked: fc.boolean(),
    ids,
  });
  const run = (steps) => {
    const [queue, source] = [IOPacketQueue.withCapacity(4), IOPacketQueue.withCapacity()];
    const model = [];
    let capacity = 4;
    for (const { operation, locked, ids } of steps) {
      const name = locked ? `lock${operation[0].toUpperCase()}${operation.slice(1)}` : operation;
      const room = model.length < capacity;
      if (operation === 'enqueue') {
        const packets = list(...ids);
        expect(queue[name](packets)).toBe(room);
        if (room) model.push(...ids);
        else takeIds(packets);
      } else if (operation === 'enqueueWithDrop') {
        expect(queue[name](list(...ids))).toBe(room ? 0 : ids.length);
        if (room) model.push(...ids);
      } else if (operation === 'prepend') {
        queue[name](list(...ids));
        model.unshift(...ids);
      } else if (operation === 'flush') {
        expect(queue[name]()).toBe(model.splice(0).length);
      } else if (operation.startsWith('dequeue')) {
        expect(takeIds(queue[name]())).toEqual(model.splice(0, operation === 'dequeue' ? 1 : model.length));
      } else if (operation === 'setCapacity') {
        capacity = ids[0] % 8;
        queue.setCapacity(capacity);
      } else {
        source.enqueue(list(...ids));
        queue[operation === 'enqueueQueue' ? 'enqueue' : 'prepend'](source);
        model[operation === 'enqueueQueue' ? 'push' : 'unshift'](...ids);
      }
      expect([queue.getSize(), queue.peek() && idOf(queue.peek())]).toEqual([model.length, model[0] ?? null]);
    }
    queue.release();
    source.release();
  };
  fc.assert(fc.property(fc.array(step, { maxLength: 40, size: 'max' }), run), { seed: 2000, numRuns: 200 });
});

test('two threads pass a million packets through one queue, in order and without a copy', () => {
  const program = fileURLToPath(new URL('two-threads.js', import.meta.url));
  const { stdout, stderr } = spawnSync(process.execPath, [program], { encoding: 'utf8', timeout: 50_000 });
  expect(stderr).toBe('');
  expect(JSON.parse(stdout)).toEqual({ received: 1_000_000, misplaced: 0, left: 0, mbufs: 0, bytesCopied: 0 });
});
