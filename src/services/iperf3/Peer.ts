import type { TcpSocket } from '../../sockets/tcp/TcpSocket.js';
import { Iperf3, type Stream } from './protocol.js';

/**
 * One TCP connection from an iperf3 client. Its input is parsed as control messages until the connection turns out to
 * be a data stream. From then on, the input is only counted.
 */
export class Peer implements Stream {
  /** The number of bytes received as a data stream. */
  received = 0;
  readonly quality = { packets: 0, errors: 0, jitter: 0 };
  private pending: Buffer | null = Buffer.alloc(0);
  private wake: (() => void) | null = null;

  constructor(readonly socket: TcpSocket) {
    socket.on('close', () => this.wake?.());
    socket.on('timeout', () => socket.destroy(new Error('the client fell silent')));
  }

  get sent(): number {
    return this.socket.bytesWritten;
  }

  get writable(): boolean {
    return this.socket.writable;
  }

  write(block: Buffer, done: (error?: Error | null) => void): void {
    this.socket.write(block, done);
  }

  end(): void {
    this.socket.end();
  }

  destroy(): void {
    this.socket.destroy();
  }

  /** Consumes the first `length` bytes of `buffer`. The caller reuses the buffer afterwards. */
  input(buffer: Uint8Array, length: number): void {
    if (this.pending === null) {
      this.received += length;
      return;
    }
    this.pending = Buffer.concat([this.pending, buffer.subarray(0, length)]);
    if (this.pending.length > 2 * Iperf3.LongestMessage) this.socket.pause();
    this.wake?.();
  }

  becomeStream(): void {
    this.received = this.pending?.length ?? 0;
    this.pending = null;
    this.socket.setTimeout(0).resume();
  }

  /**
   * Waits until `isDone` returns true. It is checked again after each input and each call of `poke`. The promise
   * rejects if the connection closes first.
   */
  async until(isDone: () => boolean): Promise<void> {
    while (!isDone()) {
      if (this.socket.destroyed) throw new Error('the client has gone');
      await new Promise<void>((resolve) => {
        this.wake = resolve;
      });
    }
  }

  poke(): void {
    this.wake?.();
  }

  async read(length: number): Promise<Buffer> {
    await this.until(() => (this.pending?.length ?? 0) >= length);
    const all = this.pending ?? Buffer.alloc(0);
    this.pending = all.subarray(length);
    return all.subarray(0, length);
  }

  async readJson(): Promise<unknown> {
    const length = (await this.read(4)).readUInt32BE();
    if (length > Iperf3.LongestMessage) throw new Error(`a control message of ${length} bytes is too long`);
    return JSON.parse((await this.read(length)).toString());
  }

  signal(...states: number[]): void {
    this.socket.write(Buffer.from(states));
  }
}
