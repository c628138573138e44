/**
 * The thread's mbuf pool: its memory, its free lists, and the means of sharing it with other threads. It uses ordinary
 * pages and aligned clusters, because huge pages and staggered clusters measure no faster.
 */

import { wholeNumber } from '../base/checks.js';
import { codedError, invalidType, invalidValue } from '../base/errors.js';
import { warnOfUnknownOptions } from '../base/options.js';
import { Field, Handle, List, type mbuf_t, Size, State } from './layout.js';
import { lockWord, unlockWord } from './lock.js';

/** A count of each resource in the pool. It is used both for the pool's limits and for the numbers in use. */
export interface MbufPoolLimits {
  /**
   * The number of mbuf headers. Each piece of a packet needs one. The limit may be at most 131,071.
   * @defaultValue 32768
   */
  mbufs: number;
  /**
   * The number of 2 KiB clusters. The limit may be at most 131,071.
   * @defaultValue 16384
   */
  smallClusters: number;
  /**
   * The number of 68 KiB clusters. The limit may be at most 16,384.
   * @defaultValue 512
   */
  largeClusters: number;
}

/** The result of `mbufPool.stats()`. */
export interface MbufPoolStats {
  /** The pool's limits, as set by `mbufPool.configure`. */
  limits: MbufPoolLimits;
  /** The numbers that are currently allocated. Anything that is in use after everything has been closed has leaked. */
  inUse: MbufPoolLimits;
  /** The number of allocations that failed because the pool was empty. */
  failures: number;
  /** The number of bytes that have been copied into, out of or within the pool. */
  bytesCopied: number;
}

/** The result of `mbufPool.share()`. Send it to a worker with `postMessage` or `workerData`. */
export interface SharedMbufPool {
  /** The limits of the shared pool. */
  readonly limits: MbufPoolLimits;
  /** The memory of the free lists and the mbuf headers. Do not modify it. */
  readonly control: SharedArrayBuffer;
  /** The memory of the clusters, which hold the packets' bytes. */
  readonly data: SharedArrayBuffer;
}

const DEFAULTS: MbufPoolLimits = { mbufs: 32_768, smallClusters: 16_384, largeClusters: 512 };
const MAXIMA: MbufPoolLimits = { mbufs: Handle.IndexMask, smallClusters: Handle.IndexMask, largeClusters: 16_384 };

/** The memory of all clusters. The pool is created on first use and can be replaced, so never cache this binding. */
export let bytes: Buffer = Buffer.alloc(0);
/** `bytes` as a DataView. */
export let view: DataView = new DataView(bytes.buffer, 0, 0);
/** The mbuf headers, `Field.Count` words each. */
export let headers: Int32Array = new Int32Array(0);

let memory: SharedMbufPool | null = null;
let limits = DEFAULTS;
let state: Int32Array = new Int32Array(State.Count);
let copied: BigInt64Array = new BigInt64Array(1);
/**
 * One word for each cluster, indexed by cluster number from 1. The word is the cluster's reference count, or the number
 * of the next free cluster while the cluster is free.
 */
let clusters: Int32Array = new Int32Array(0);
let firstLarge = 0;
/** Whether other threads may use the pool. The lock is taken only if they may. */
let shared = false;
/**
 * The number of bytes copied while the pool is not shared. It is kept in a typed array because, above 2^31, a plain
 * variable would allocate a heap number for each addition.
 */
const unsharedCopied = new Float64Array(1);
let onShortage: (() => void) | null = null;

/** Sets the function to call whenever an allocation fails, or `allocateUnlessLow` declines one. */
export function whenPoolRunsOut(listener: () => void): void {
  onShortage = listener;
}

/** Returns the index in `headers` just past the last header that has ever been used. */
export function endOfUsedHeaders(): number {
  return state[State.Headers + List.Fresh] * Field.Count;
}

function adopt(pool: SharedMbufPool): void {
  memory = pool;
  limits = pool.limits;
  firstLarge = limits.smallClusters + 1;
  bytes = Buffer.from(pool.data);
  view = new DataView(pool.data);
  state = new Int32Array(pool.control, 0, State.Count);
  copied = new BigInt64Array(pool.control, State.Copied * 4, 1);
  headers = new Int32Array(pool.control, state.byteLength, (limits.mbufs + 1) * Field.Count);
  clusters = new Int32Array(pool.control, state.byteLength + headers.byteLength);
}

/** Returns this thread's pool, and creates it on first use. */
export function ensurePool(): SharedMbufPool {
  if (memory !== null) return memory;
  const { mbufs, smallClusters, largeClusters } = limits;
  const words = State.Count + (mbufs + 1) * Field.Count + smallClusters + largeClusters + 1;
  const data = new SharedArrayBuffer(smallClusters * Size.Small + largeClusters * Size.Large);
  const pool = { limits, control: new SharedArrayBuffer(words * 4), data };
  adopt(pool);
  state.set([0, 1, mbufs + 1], State.Headers);
  state.set([0, 1, firstLarge], State.Small);
  state.set([0, firstLarge, firstLarge + largeClusters], State.Large);
  return pool;
}

export function clusterStart(cluster: number): number {
  if (cluster < firstLarge) return (cluster - 1) * Size.Small;
  return (firstLarge - 1) * Size.Small + (cluster - firstLarge) * Size.Large;
}

export function clusterSize(cluster: number): number {
  return cluster < firstLarge ? Size.Small : Size.Large;
}

export function clusterIsShared(cluster: number): boolean {
  return clusters[cluster] > 1;
}

/** Returns the index in `headers` at which the header of `m` starts. Throws unless `m` is a live mbuf. */
export function headerOf(m: mbuf_t): number {
  const at = (m & Handle.IndexMask) * Field.Count;
  if (headers[at] !== m || at === 0) throw notLive(m);
  return at;
}

/** Like `headerOf`, for a caller that is about to free or send `m`. It also throws for a packet tap's handle. */
export function ownedHeaderOf(m: mbuf_t): number {
  const at = headerOf(m);
  if (m & Handle.Lent) throw codedError('ERR_MBUF_NOT_OWNED', `A tap must not free or send a packet; ${TAP_REMEDY}`);
  return at;
}

const TAP_REMEDY = 'mbuf_copym() gives it one of its own';

function notLive(m: number): Error {
  return codedError('ERR_MBUF_NOT_LIVE', `${String(m)} is not a live mbuf: ${whyNotLive(m)}`);
}

function whyNotLive(m: number): string {
  const at = (m & Handle.IndexMask) * Field.Count;
  if (m !== (m | 0) || m < 0 || at === 0 || !headers[at]) return "it never came from this thread's pool";
  if (m & Handle.Lent) return `it was shown to a tap, which must not keep it; ${TAP_REMEDY}`;
  if (headers[at + Field.Sent] === m) return 'it was passed to output(), which owns it from then on';
  return headers[at] === -m ? 'it was already freed' : 'it was already freed or sent, and its memory has been reused';
}

function isEmpty(list: number): boolean {
  return state[list + List.Head] === 0 && state[list + List.Fresh] === state[list + List.End];
}

/**
 * Takes a cluster from a free list. The lists are last in, first out, so the cluster that was just written to the
 * kernel is the next to be read into, while it is still in the CPU cache.
 */
function takeCluster(list: number): number {
  let cluster = state[list + List.Head];
  if (cluster === 0) cluster = state[list + List.Fresh]++;
  else state[list + List.Head] = clusters[cluster];
  state[list + List.InUse]++;
  clusters[cluster] = 1;
  return cluster;
}

function takeHeader(cluster: number, offset: number, length: number): mbuf_t {
  const words = headers;
  let index = state[State.Headers + List.Head];
  if (index === 0) index = state[State.Headers + List.Fresh]++;
  else state[State.Headers + List.Head] = words[index * Field.Count + Field.Next];
  state[State.Headers + List.InUse]++;
  const at = index * Field.Count;
  const m = (((0 - words[at]) | index) + Handle.Generation) & Handle.Mask;
  words[at] = m;
  words[at + Field.Next] = 0;
  words[at + Field.NextPacket] = 0;
  words[at + Field.Offset] = offset;
  words[at + Field.Length] = length;
  words[at + Field.Cluster] = cluster;
  words[at + Field.PacketLength] = length;
  words[at + Field.Checksum] = 0;
  words[at + Field.Segmentation] = 0;
  words[at + Field.Holder] = 0;
  return m as mbuf_t;
}

/** Allocates an mbuf on a new cluster, with `length` bytes after `headroom`. The caller has checked that they fit. */
export function allocate(headroom: number, length: number): mbuf_t | null {
  if (memory === null) ensurePool();
  const list = headroom + length <= Size.Small ? State.Small : State.Large;
  let m: mbuf_t | null = null;
  if (shared) lockWord(state, State.Lock);
  if (isEmpty(list) || isEmpty(State.Headers)) {
    state[State.Failures]++;
  } else {
    const cluster = takeCluster(list);
    m = takeHeader(cluster, clusterStart(cluster) + headroom, length);
  }
  if (shared) unlockWord(state, State.Lock);
  if (m === null) onShortage?.();
  return m;
}

/** Allocates another mbuf that shares a cluster to which the caller already holds a reference. */
export function allocateReference(cluster: number, offset: number, length: number): mbuf_t | null {
  let m: mbuf_t | null = null;
  if (shared) lockWord(state, State.Lock);
  if (isEmpty(State.Headers)) {
    state[State.Failures]++;
  } else {
    clusters[cluster]++;
    m = takeHeader(cluster, offset, length);
  }
  if (shared) unlockWord(state, State.Lock);
  if (m === null) onShortage?.();
  return m;
}

/** Frees one mbuf. Returns the next mbuf of its chain, or 0 if there is none. */
export function release(m: mbuf_t): number {
  const at = ownedHeaderOf(m);
  const words = headers;
  const next = words[at + Field.Next];
  const cluster = words[at + Field.Cluster];
  if (shared) lockWord(state, State.Lock);
  words[at] = 0 - m;
  words[at + Field.Next] = state[State.Headers + List.Head];
  state[State.Headers + List.Head] = m & Handle.IndexMask;
  state[State.Headers + List.InUse]--;
  if (--clusters[cluster] === 0) {
    const list = cluster < firstLarge ? State.Small : State.Large;
    clusters[cluster] = state[list + List.Head];
    state[list + List.Head] = cluster;
    state[list + List.InUse]--;
  }
  if (shared) unlockWord(state, State.Lock);
  return next;
}

/**
 * Returns the number of free 68 KiB clusters. Code that holds packets for a long time checks this, so that it leaves
 * some clusters for the drivers.
 */
export function largeClustersFree(): number {
  return limits.largeClusters - state[State.Large + List.InUse];
}

/** Whether at most an eighth of the mbufs or clusters of this kind are free. */
export function isLow(kind: keyof MbufPoolLimits): boolean {
  return mbufPool.available(kind) * 8 <= limits[kind];
}

/** Whether at most half of the mbufs or clusters of this kind are free. */
export function isHalfUsed(kind: keyof MbufPoolLimits): boolean {
  return mbufPool.available(kind) * 2 <= limits[kind];
}

/**
 * Like `allocate`, for a driver that can wait. It returns null instead of using the last eighth of the pool, so that
 * clients can still allocate replies.
 */
export function allocateUnlessLow(headroom: number, length: number): mbuf_t | null {
  if (!isLow('mbufs') && !isLow(headroom + length <= Size.Small ? 'smallClusters' : 'largeClusters'))
    return allocate(headroom, length);
  onShortage?.();
  return null;
}

export function countCopy(length: number): void {
  if (shared) Atomics.add(copied, 0, BigInt(length));
  else unsharedCopied[0] += length;
}

let pins = 0;

/** Prevents the pool's memory from being replaced while the kernel may use it. Returns a function that unpins it. */
export function pinPool(): () => void {
  ensurePool();
  pins++;
  return () => {
    pins--;
  };
}

function requireUnused(action: string): void {
  if (pins === 0 && !shared && state[State.Headers + List.InUse] === 0) return;
  const message = `mbufPool.${action}() must come before this thread opens a device, allocates or shares its pool`;
  throw codedError('ERR_MBUF_POOL_IN_USE', message);
}

/** This thread's mbuf pool. Each thread creates its own pool on first use, unless it attaches to another thread's. */
export const mbufPool = {
  /**
   * Sets the pool's limits. Omitted limits take their defaults. Throws `ERR_MBUF_POOL_IN_USE` if an mbuf is allocated,
   * a device is open or the pool is shared, so call it first.
   */
  configure(options: Partial<MbufPoolLimits>): void {
    warnOfUnknownOptions('The mbuf pool', options, DEFAULTS);
    const wanted = { ...DEFAULTS };
    for (const key of ['mbufs', 'smallClusters', 'largeClusters'] as const) {
      wanted[key] = wholeNumber(key, options[key] ?? DEFAULTS[key], 1, MAXIMA[key]);
    }
    requireUnused('configure');
    limits = wanted;
    memory = null;
    unsharedCopied[0] = 0;
    ensurePool();
  },

  /** Returns a value that another thread can pass to `attach`. After this call, allocating and freeing take a lock. */
  share(): SharedMbufPool {
    const pool = ensurePool();
    Atomics.add(copied, 0, BigInt(unsharedCopied[0]));
    unsharedCopied[0] = 0;
    shared = true;
    return pool;
  },

  /**
   * Replaces this thread's pool with one that another thread has shared, so that handles are valid in both threads.
   * Throws `ERR_MBUF_POOL_IN_USE` if this thread's pool is already in use.
   */
  attach(pool: SharedMbufPool): void {
    if (!(pool?.control instanceof SharedArrayBuffer && pool.data instanceof SharedArrayBuffer)) {
      throw invalidType('mbufPool.attach() takes the result of mbufPool.share()');
    }
    requireUnused('attach');
    adopt(pool);
    unsharedCopied[0] = 0;
    shared = true;
  },

  /**
   * Returns the number of free mbufs or clusters of a kind. Unlike `stats`, it is cheap enough to call for each frame.
   */
  available(kind: keyof MbufPoolLimits): number {
    if (kind === 'largeClusters') return largeClustersFree();
    if (kind === 'smallClusters') return limits.smallClusters - state[State.Small + List.InUse];
    if (kind === 'mbufs') return limits.mbufs - state[State.Headers + List.InUse];
    throw invalidValue(`The pool has mbufs, smallClusters and largeClusters, not ${String(kind)}`);
  },

  /** Returns a snapshot of the pool's limits, usage and counters. */
  stats(): MbufPoolStats {
    return {
      limits: { ...limits },
      inUse: {
        mbufs: state[State.Headers + List.InUse],
        smallClusters: state[State.Small + List.InUse],
        largeClusters: state[State.Large + List.InUse],
      },
      failures: state[State.Failures] >>> 0,
      bytesCopied: Number(Atomics.load(copied, 0)) + unsharedCopied[0],
    };
  },
};
