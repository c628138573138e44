import { randomBytes } from '../../base/lazy.js';
import { Iperf3, type Parameters, type Stream } from './protocol.js';

let payload: Buffer | null = null;

/** Writes test data to the streams that the server sends on, within the test's byte total and rate limit. */
export class Sender {
  private left: number;
  private readonly block: Buffer;
  private readonly startedAt = performance.now();
  private readonly pauses = new Set<NodeJS.Timeout>();

  constructor(private readonly parameters: Parameters) {
    this.left = parameters.total;
    payload ??= randomBytes(Iperf3.LargestBlock);
    // TCP does not preserve write boundaries, so its block size matters only with a rate limit or a byte total.
    const isLimited =
      parameters.protocol === 'udp' || Number.isFinite(parameters.rate) || Number.isFinite(parameters.total);
    this.block = payload.subarray(0, isLimited ? parameters.blockSize : Iperf3.DefaultBlock);
  }

  feed(stream: Stream): void {
    const write = (error?: Error | null) => {
      if (error || this.left <= 0 || !stream.writable) return;
      const early = this.startedAt + (1000 * stream.sent) / this.parameters.rate - performance.now();
      if (early > 0) {
        this.pause(early, write);
        return;
      }
      this.left -= this.block.length;
      stream.write(this.block, write);
    };
    write();
  }

  stop(): void {
    this.left = 0;
    for (const pause of this.pauses) clearTimeout(pause);
  }

  private pause(milliseconds: number, resume: () => void): void {
    const pause = setTimeout(
      () => {
        this.pauses.delete(pause);
        resume();
      },
      Math.min(milliseconds, 1000),
    );
    this.pauses.add(pause);
  }
}
