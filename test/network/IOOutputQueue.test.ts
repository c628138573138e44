import { expect, test, vi } from 'vitest';
import * as t from '../../src/index.js';
import { checkForLeaks, frame, list, owned, settle, started, take, words } from './fixtures.js';

checkForLeaks();

const RETRY = t.kIOOQReturnStatusRetry;

function setUp(capacity = 4, overrides = {}) {
  const controller = started(overrides);
  const queue = owned(t.IOBasicOutputQueue.withTarget(controller, capacity));
  return { controller, queue, sent: () => controller.sent.map(({ id }) => id) };
}

function counts(queue, reset = false) {
  return {
    output: queue.getOutputCount(reset),
    drop: queue.getDropCount(reset),
    retry: queue.getRetryCount(reset),
    stall: queue.getStallCount(reset),
    peak: queue.getPeakSize(reset),
  };
}

test('a new queue only stores; start sends; stop keeps; flush frees', () => {
  const { queue, sent } = setUp();
  expect(queue.enqueue(list(1, 2))).toBe(0);
  expect([queue.service(), queue.getState(), queue.getSize(), sent()]).toEqual([false, t.kIOOQStateStopped, 2, []]);
  expect(queue.start()).toBe(true);
  queue.enqueue(frame(3));
  queue.enqueue(list(4, 5));
  expect([queue.getState(), queue.getSize(), sent()]).toEqual([t.kIOOQStateRunning, 0, [1, 2, 3, 4, 5]]);
  queue.stop();
  queue.enqueue(list(6, 7, 8));
  expect([queue.flush(), queue.getSize(), queue.getState()]).toEqual([3, 0, t.kIOOQStateStopped]);
  expect(counts(queue, true)).toEqual({ output: 5, drop: 3, retry: 0, stall: 0, peak: 3 });
  expect(Object.values(counts(queue))).toEqual([0, 0, 0, 0, 0]);
});

test('a full queue frees the whole list, and the default capacity of 0 drops everything', () => {
  const { controller, queue } = setUp(2);
  expect([queue.enqueue(list(1, 2, 3)), queue.enqueue(list(4, 5)), queue.getDropCount()]).toEqual([0, 2, 2]);
  expect([queue.setCapacity(4), queue.setCapacity(-1), queue.getCapacity()]).toEqual([true, false, 4]);
  expect(queue.enqueue(frame())).toBe(0);
  const none = owned(t.IOBasicOutputQueue.withTarget(controller));
  none.start();
  expect([none.enqueue(frame()), controller.sent]).toEqual([1, []]);
});

test('a stall keeps the packet in front until service', async () => {
  const { controller, queue, sent } = setUp();
  queue.start();
  expect(queue.service()).toBe(false);
  controller.replies = [t.kIOOQReturnStall, 0, t.kIOOQReturnStall];
  for (const id of [1, 2, 3]) queue.enqueue(frame(id));
  expect([queue.getState(), queue.getSize()]).toEqual([t.kIOOQStateStalled, 3]);
  expect([queue.service(), sent()]).toEqual([true, [1]]);
  expect(queue.service(false)).toBe(true);
  queue.enqueue(frame(4));
  expect(sent()).toEqual([1]);
  await settle();
  expect(sent()).toEqual([1, 2, 3, 4]);
  expect(counts(queue)).toMatchObject({ output: 4, retry: 2, stall: 2 });
});

test('status and action are independent, and an unknown status is a drop', () => {
  const { controller, queue, sent } = setUp(8);
  controller.replies = [RETRY, RETRY, 0, t.kIOOQReturnDropped, 9, t.kIOOQReturnActionStall];
  queue.enqueue(list(1, 2, 3, 4));
  queue.start();
  expect([sent(), queue.getState()]).toEqual([[1, 4], t.kIOOQStateStalled]);
  expect(counts(queue)).toMatchObject({ output: 2, drop: 2, retry: 2, stall: 1 });
  expect([queue.service(), queue.getState()]).toEqual([false, t.kIOOQStateRunning]);
});

test('endless retries do not hold the thread', async () => {
  let busy = true;
  const { queue } = setUp(4, { outputPacket: (m) => (busy ? RETRY : take(m) && 0) });
  queue.start();
  queue.enqueue(frame());
  await settle();
  busy = false;
  await vi.waitFor(() => expect(queue.getOutputCount()).toBe(1));
});

test.each(['service', 'start'])('%s from inside the target cancels its stall', (method) => {
  const outputPacket = vi.fn((m) => take(m) && 0);
  const { queue } = setUp(4, { outputPacket });
  outputPacket.mockImplementationOnce(() => [queue[method](), t.kIOOQReturnStall][1]);
  queue.start();
  queue.enqueue(frame());
  expect([queue.getState(), counts(queue)]).toMatchObject([t.kIOOQStateRunning, { output: 1, stall: 1 }]);
});

test('the target is never re-entered, and may stop the queue', () => {
  const order = [];
  const outputPacket = (m) => {
    const { id } = take(m);
    if (id === 1) queue.enqueue(list(2, 3));
    if (id === 2) queue.stop();
    order.push(id);
    return 0;
  };
  const { queue } = setUp(4, { outputPacket });
  queue.start();
  queue.enqueue(frame(1));
  expect([order, queue.getSize()]).toEqual([[1, 2], 1]);
});

test('a target that throws does not wedge the queue', async () => {
  const outputPacket = vi.fn((m) => take(m) && 0);
  outputPacket.mockImplementationOnce((m) => {
    throw new Error(`bug ${take(m).id}`);
  });
  const { queue } = setUp(4, { outputPacket });
  queue.start();
  expect(() => queue.enqueue(list(1, 2))).toThrow('bug 1');
  await settle();
  queue.enqueue(frame());
  expect(queue.getOutputCount()).toBe(2);
});

test('stop cancels an asynchronous service, and free frees the packets', async () => {
  const controller = started({ replies: [t.kIOOQReturnStall] });
  const queue = t.IOBasicOutputQueue.withTarget(controller, 4);
  queue.start();
  queue.enqueue(frame());
  queue.service(false);
  queue.stop();
  await settle();
  expect([controller.sent, queue.getSize()]).toEqual([[], 1]);
  queue.release();
  expect(t.mbufPool.stats().inUse.mbufs).toBe(0);
});

test('a target that is no controller registers its handler, which gets it as this', () => {
  const target = owned(new t.OSObject());
  const queue = owned(new t.IOBasicOutputQueue());
  expect([queue.init(null, 1), queue.init(target, 1), queue.start()]).toEqual([false, true, false]);
  expect([queue.registerOutputHandler(null), queue.registerOutputHandler({ target })]).toEqual([false, false]);
  const output = vi.fn((m) => take(m) && 0);
  expect(queue.registerOutputHandler({ target, output }) && queue.start()).toBe(true);
  const handler = queue.getOutputHandler();
  handler.output.call(handler.target, frame());
  expect(output.mock.contexts[0]).toBe(target);
  expect(handler.request.call(queue, target, t.kRequestEnable)).toBe(t.kIOReturnUnsupported);
});

test('requests about the queue go to the driver first', () => {
  const { controller, queue } = setUp(4);
  const ask = (request) => {
    const reply = {};
    expect(queue.requestHandler(controller, request, reply)).toBe(0);
    return reply.value;
  };
  const answers = () =>
    [t.kRequestGetOutputQueueCapacity, t.kRequestGetOutputQueueSize, t.kRequestFlushOutputQueue].map(ask);
  queue.enqueue(list(1, 2));
  expect(queue.requestHandler(controller, t.kRequestSetOutputQueueCapacity, 9)).toBe(0);
  expect(queue.requestHandler(controller, t.kRequestSetOutputQueueCapacity)).toBe(t.kIOReturnBadArgument);
  expect(answers()).toEqual([9, 2, 2]);

  Object.assign(controller, {
    setOutputQueueCapacity: () => 0,
    getOutputQueueCapacity: () => ({ result: 0, value: 11 }),
    getOutputQueueSize: () => ({ result: 0, value: 12 }),
    flushOutputQueue: () => ({ result: 0, value: 13 }),
  });
  queue.requestHandler(controller, t.kRequestSetOutputQueueCapacity, 1);
  expect([queue.getCapacity(), ...answers()]).toEqual([9, 11, 12, 13]);
});

test('publishParameters gives IOOutputQueueStats', () => {
  const { controller, queue } = setUp(2);
  const parameters = owned(t.OSDictionary.withCapacity(1));
  queue.publishParameters(parameters);
  controller.replies = [0, t.kIOOQReturnStall];
  queue.start();
  for (let i = 0; i < 6; i++) queue.enqueue(frame());
  expect(words(parameters.getObject(t.kIOOutputQueueStatsKey))).toEqual([2, 2, 2, 3, 1, 1, 1, 0, 0, 0, 0]);
});

test('a subclass brings its own storage and runs on the service thread', async () => {
  const storage = t.IOPacketQueue.withCapacity(50);
  class Deferring extends t.IOOutputQueue {
    createPacketQueue = () => storage;
    serviceThread = vi.fn(() => this.output(storage.dequeue()));
  }
  const controller = started();
  const queue = owned(new Deferring());
  expect(queue.scheduleServiceThread()).toBe(false);
  queue.init(controller, 50);
  storage.enqueue(list(1, 2));
  expect([queue.getSize(), queue.getState()]).toEqual([2, t.kIOOQStateStopped]);
  expect([queue.scheduleServiceThread(), queue.cancelServiceThread(), queue.cancelServiceThread()]).toEqual([
    true,
    true,
    false,
  ]);
  await settle();
  expect(queue.serviceThread).not.toHaveBeenCalled();
  queue.scheduleServiceThread();
  queue.scheduleServiceThread();
  await settle();
  t.IOOutputQueue.prototype.serviceThread.call(queue);
  expect(queue.getOutputCount()).toBe(1);
  t.IOOutputQueue.runServiceThread(queue);
  expect(controller.sent).toMatchObject([{ id: 1 }, { id: 2 }]);
});

test("a gated queue calls its target inside the work loop's gate", () => {
  const gated = [];
  const controller = started({ outputPacket: (m) => take(m) && gated.push(workLoop.inGate()) && 0 });
  const workLoop = controller.getWorkLoop();
  expect(t.IOGatedOutputQueue.withTarget(controller, null, 4)).toBeNull();
  const queue = owned(t.IOGatedOutputQueue.withTarget(controller, workLoop, 4));
  queue.enqueue(frame());
  queue.start();
  queue.enqueue(frame());
  expect([gated, workLoop.inGate()]).toEqual([[true, true], false]);
});
