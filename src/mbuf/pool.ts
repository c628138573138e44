/** The thread's mbuf pool: its memory, its free lists, and how another thread joins it. */

import { wholeNumber } from '../base/checks.js';
import { codedError, invalidType, invalidValue } from '../base/errors.js';
import { warnOfUnknownOptions } from '../base/options.js';
import { Field, Handle, List, type mbuf_t, Size, State } from './layout.js';
import { lockWord, unlockWord } from './lock.js';

export interface MbufPoolLimits {
  /** Headers: one for each piece of a packet. Default 32,768, at most 131,071. */
  mbufs: number;
  /** Clusters of 2 KiB. Default 16,384, at most 131,071. */
  smallClusters: number;
  /** Clusters of 68 KiB. Default 512, at most 16,384. */
  largeClusters: number;
}

export interface MbufPoolStats {
  limits: MbufPoolLimits;
  /** What is allocated now. Anything left here after all is closed has leaked. */
  inUse: MbufPoolLimits;
  /** Allocations refused because the pool was empty. */
  failures: number;
  /** Bytes copied into, out of or within the pool. */
  bytesCopied: number;
}

/** What `mbufPool.share()` gives: send it to a worker with `postMessage` or `workerData`. */
export interface SharedMbufPool {
  readonly limits: MbufPoolLimits;
  readonly control: SharedArrayBuffer;
  readonly data: SharedArrayBuffer;
}

const DEFAULTS: MbufPoolLimits = { mbufs: 32_768, smallClusters: 16_384, largeClusters: 512 };
const MAXIMA: MbufPoolLimits = { mbufs: Handle.IndexMask, smallClusters: Handle.IndexMask, largeClusters: 16_384 };

/** All clusters. The pool is made on first use, so read this binding afresh and never cache it. */
export let bytes: Buffer = Buffer.alloc(0);
/** `bytes` as a DataView. */
export let view: DataView = new DataView(bytes.buffer, 0, 0);
/** The mbuf headers, `Field.Count` words each. */
export let headers: Int32Array = new Int32Array(0);

let memory: SharedMbufPool | null = null;
let limits = DEFAULTS;
let state: Int32Array = new Int32Array(State.Count);
let copied: BigInt64Array = new BigInt64Array(1);
/** By cluster number: how many mbufs refer to it, or, while it is free, the next free cluster. Numbers start at 1. */
let clusters: Int32Array = new Int32Array(0);
let firstLarge = 0;
/** An unshared pool takes no lock. */
let shared = false;
/** In an array, because a variable would need a new heap number for each addition once it is past 2^31. */
const unsharedCopied = new Float64Array(1);
let onShortage: (() => void) | null = null;

/** Sets the function that is called whenever an allocation has failed, or has been put off. */
export function whenPoolRunsOut(listener: () => void): void {
  onShortage = listener;
}

/** Where the headers that have ever been used end in `headers`. */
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

/** Makes the pool if this thread has none yet. */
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

/** Where the header of `m` starts in `headers`. Throws unless `m` is a live mbuf. */
export function headerOf(m: mbuf_t): number {
  const at = (m & Handle.IndexMask) * Field.Count;
  if (headers[at] !== m || at === 0) throw notLive(m);
  return at;
}

/** As `headerOf`, for a caller that is about to free or send `m`. */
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

/** Lists are last in, first out: the cluster just written to the kernel is the next read into, still in the cache. */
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

/** An mbuf on a new cluster, with `length` bytes behind `headroom`. The caller has checked that they fit. */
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

/** A further mbuf on a cluster that the caller already refers to. */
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

/** Frees one mbuf, and returns the next of its chain or 0. */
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

/** How many more clusters of 68 KiB can be had. Parts that hold packets for long leave some for the drivers. */
export function largeClustersFree(): number {
  return limits.largeClusters - state[State.Large + List.InUse];
}

/** Whether no more than an eighth of a kind is left. */
export function isLow(kind: keyof MbufPoolLimits): boolean {
  return mbufPool.available(kind) * 8 <= limits[kind];
}

/** Whether no more than half of a kind is left. */
export function isHalfUsed(kind: keyof MbufPoolLimits): boolean {
  return mbufPool.available(kind) * 2 <= limits[kind];
}

/** As `allocate`, for a driver that can wait: it leaves the pool's last eighth, so that clients can still reply. */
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

/** Stops the pool's memory from being replaced while the kernel may use it. Returns the function that undoes it. */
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

/** This thread's mbuf pool. Each thread has its own, made on first use, unless it attaches to another's. */
export const mbufPool = {
  /** Sets the pool's bounds. Call it before anything uses the pool. */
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

  /** Opens the pool to other threads. From now on, allocating and freeing take a lock. */
  share(): SharedMbufPool {
    const pool = ensurePool();
    Atomics.add(copied, 0, BigInt(unsharedCopied[0]));
    unsharedCopied[0] = 0;
    shared = true;
    return pool;
  },

  /** Makes another thread's pool this thread's too, so that both understand the same mbufs. */
  attach(pool: SharedMbufPool): void {
    if (!(pool?.control instanceof SharedArrayBuffer && pool.data instanceof SharedArrayBuffer)) {
      throw invalidType('mbufPool.attach() takes the result of mbufPool.share()');
    }
    requireUnused('attach');
    adopt(pool);
    unsharedCopied[0] = 0;
    shared = true;
  },

  /** How many more of a kind can be had. Unlike `stats`, it is cheap enough to call for each frame. */
  available(kind: keyof MbufPoolLimits): number {
    if (kind === 'largeClusters') return largeClustersFree();
    if (kind === 'smallClusters') return limits.smallClusters - state[State.Small + List.InUse];
    if (kind === 'mbufs') return limits.mbufs - state[State.Headers + List.InUse];
    throw invalidValue(`The pool has mbufs, smallClusters and largeClusters, not ${String(kind)}`);
  },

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
