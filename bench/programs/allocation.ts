import { GCProfiler, getHeapStatistics } from 'node:v8';

/** Starts counting. The result gives the bytes of JavaScript objects made since, whether collected or not. */
export function countAllocation(): () => number {
  const profiler = new GCProfiler();
  profiler.start();
  const start = getHeapStatistics().used_heap_size;
  return () => {
    const growth = getHeapStatistics().used_heap_size - start;
    const collected = profiler
      .stop()
      .statistics.map(
        ({ beforeGC, afterGC }) => beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize,
      );
    return collected.reduce((sum, bytes) => sum + bytes, growth);
  };
}
