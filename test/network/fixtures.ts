/** A driver, a client and packets for the networking tests. */
import { afterEach, beforeEach, expect, onTestFinished } from 'vitest';
import * as t from '../../src/index.js';

export const MAC = Buffer.from('020000000001', 'hex');
export const BROADCAST = Buffer.alloc(6, 0xff);
export const LINK_UP = t.kIONetworkLinkValid | t.kIONetworkLinkActive;

export function liveCounts() {
  return { objects: t.OSMetaClass.getInstanceCounts(), mbufs: t.mbufPool.stats().inUse };
}

let cleanups = [];

/** Runs `cleanup` after the test, and before the check for leaks. */
export function later(cleanup) {
  cleanups.push(cleanup);
}

/** Fails every test of the calling file that leaves an object or an mbuf behind. */
export function checkForLeaks() {
  let before = null;
  beforeEach(() => {
    before = liveCounts();
  });
  afterEach(async () => {
    const due = cleanups.reverse();
    cleanups = [];
    for (const cleanup of due) await cleanup();
    expect(liveCounts()).toEqual(before);
  });
}

/** Releases an object when the test ends. */
export function owned(object) {
  later(() => object.release());
  return object;
}

export function settle() {
  return new Promise((resolve) => setImmediate(resolve));
}

/** Collects the exceptions that would end the process during this test. */
export function catchUncaught() {
  const errors = [];
  process.setUncaughtExceptionCaptureCallback((error) => errors.push(error));
  onTestFinished(() => process.setUncaughtExceptionCaptureCallback(null));
  return errors;
}

/** An Ethernet frame whose last byte is `id`. */
export function frame(id = 0, { to = BROADCAST, length = 60, type = 0x88b5 } = {}) {
  const bytes = Buffer.alloc(length);
  bytes.set(to);
  bytes.writeUint16BE(type, 12);
  bytes[length - 1] = id;
  return t.mbuf_frombytes(bytes);
}

/** A TCP segment over IPv4 that is still to be given its checksum and, with `segmentSize`, cut up. */
export function offloaded(payloadLength, segmentSize = 0) {
  const bytes = Buffer.alloc(54 + payloadLength, 7).fill(0, 0, 54);
  bytes.set(BROADCAST);
  bytes.set([0x08, 0, 0x45], 12);
  bytes.writeUint16BE(40 + payloadLength, 16);
  bytes.set([64, 6, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2], 22);
  bytes.set([0x50, 0x10], 46);
  const m = t.mbuf_frombytes(bytes);
  const segmentation = segmentSize ? 'tcp4' : 'none';
  t.mbuf_set_offload(m, { checksum: 'partial', checksumStart: 34, checksumOffset: 16, segmentation, segmentSize });
  return m;
}

/** Frames with these ids, linked as a list. */
export function list(...ids) {
  const packets = ids.map((id) => frame(id));
  for (const [index, m] of packets.entries()) t.mbuf_setnextpkt(m, packets[index + 1] ?? null);
  return packets[0];
}

export function idOf(m) {
  return t.mbuf_copydata(m).at(-1);
}

/** Frees a list of packets, and returns their ids. */
export function takeIds(packets) {
  const ids = [];
  for (let m = packets; m !== null; m = t.mbuf_nextpkt(m)) ids.push(idOf(m));
  t.mbuf_freem_list(packets);
  return ids;
}

/** Frees a packet, and returns what it was. */
export function take(m) {
  const seen = { id: idOf(m), length: t.mbuf_pkthdr_len(m), ...t.mbuf_get_offload(m) };
  t.mbuf_freem(m);
  return seen;
}

/** Records what it is asked to do. `replies` holds the codes that `outputPacket` returns next. */
export class TestController extends t.IOEthernetController {
  calls = [];
  sent = [];
  replies = [];

  getHardwareAddress() {
    return MAC;
  }

  enable() {
    this.calls.push('enable');
    this.getOutputQueue()?.start();
    return t.kIOReturnSuccess;
  }

  disable() {
    this.calls.push('disable');
    return t.kIOReturnSuccess;
  }

  outputPacket(m) {
    const code = this.replies.shift() ?? t.kIOOQReturnSuccess;
    const status = code & t.kIOOQReturnStatusMask;
    if (status === t.kIOOQReturnStatusSuccess) this.sent.push(take(m));
    else if (status !== t.kIOOQReturnStatusRetry) this.freePacket(m);
    return code;
  }
}

/** Overrides for a driver that has an output queue. */
export function withQueue(capacity) {
  return {
    allocateOutputQueue() {
      return t.IOBasicOutputQueue.withTarget(this, capacity);
    },
  };
}

export function driver(overrides = {}) {
  return Object.assign(new TestController(), overrides);
}

/** A running card that is closed when the test ends. */
export function open(overrides = {}, options = {}) {
  const card = t.startController(driver(overrides), options);
  later(() => card.close());
  return { card, controller: card.controller, netif: card.interface };
}

/** A started controller with no interface, which is terminated when the test ends. */
export function started(overrides = {}, controller = driver(overrides)) {
  const root = t.IOService.getServiceRoot();
  later(() => controller.terminate() && controller.release());
  expect(controller.init() && controller.attach(root) && controller.start(root)).toBe(true);
  return controller;
}

/** A client that records what it is told. */
export function attach(netif, overrides = {}) {
  const client = {
    frames: [],
    events: [],
    ids: () => client.frames.map(({ id }) => id),
    input: (m) => client.frames.push(take(m)),
    inputDone: () => client.events.push('done'),
    drain: () => client.events.push('drain'),
    changed: () => client.events.push('changed'),
    detached: (error) => client.events.push(error ?? 'detached'),
    ...overrides,
  };
  client.link = netif.attachClient(client, 'TestClient');
  return client;
}

/** A property as a JavaScript value. */
export function property(entry, key) {
  const value = entry.getProperty(key);
  if (value instanceof t.OSDictionary) return value.getObject(t.kIONetworkFilterGroup).unsigned32BitValue();
  if (value instanceof t.OSNumber) return Number(value.unsigned64BitValue());
  if (value instanceof t.OSData) return Buffer.from(value.getBytesNoCopy());
  return value instanceof t.OSString ? value.getCStringNoCopy() : value;
}

export function serialized(object) {
  const serializer = owned(t.OSSerialize.withCapacity(0));
  expect(object.serialize(serializer)).toBe(true);
  return serializer.text();
}

/** The 32-bit words of an IONetworkData, read as from outside. */
export function words(data) {
  const result = new Uint32Array(data.getSize() / 4);
  expect(data.read(new Uint8Array(result.buffer)).result).toBe(t.kIOReturnSuccess);
  return [...result];
}

/** A medium dictionary with automatic selection, 100 Mbit/s and 1 Gbit/s. */
export function media() {
  const auto = owned(t.IONetworkMedium.medium(t.kIOMediumEthernetAuto, 0n));
  const fast = owned(t.IONetworkMedium.medium(t.kIOMediumEthernet100BaseTX, 100_000_000n, 0, 1));
  const gigabit = owned(t.IONetworkMedium.medium(t.kIOMediumEthernet1000BaseT, 1_000_000_000n, 0, 2, 'gigabit'));
  const dictionary = owned(t.OSDictionary.withCapacity(3));
  for (const medium of [auto, fast, gigabit]) t.IONetworkMedium.addMedium(dictionary, medium);
  return { dictionary, auto, fast, gigabit };
}
