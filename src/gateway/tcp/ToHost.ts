import type { Socket } from 'node:net';
import type { TcpSocket, TcpSocketOptions } from '../../sockets/public.js';
import { Blocks, type RelayMemory, Size } from './RelayMemory.js';

/** Moves a guest socket's bytes to a host's, through a block that it keeps only if the host cannot take them at once. */
export class ToHost {
  written = 0;
  #host: Socket | null = null;
  #guest: TcpSocket | null = null;
  #held: Uint8Array | null = null;

  constructor(private readonly memory: RelayMemory) {}

  /** The guest socket's `onread`. */
  reader(): TcpSocketOptions['onread'] {
    return {
      buffer: () => this.memory.borrow(Blocks.All) ?? Buffer.allocUnsafeSlow(Size.Ration),
      callback: (length, buffer) => this.#read(length, buffer),
    };
  }

  start(guest: TcpSocket, host: Socket): void {
    this.#guest = guest;
    this.#host = host;
  }

  /** From now on the guest's bytes are thrown away. */
  stop(): void {
    this.#host = null;
    if (this.#held !== null) this.#letGo(this.#held, true);
  }

  #read(length: number, buffer: Uint8Array): boolean {
    const host = this.#host;
    if (host?.writable) {
      this.written += length;
      host.write(buffer.subarray(0, length), this.#flushed);
      if (host.writableLength > 0) this.#held = buffer;
    }
    if (this.#held === null) this.memory.giveBack(buffer);
    return this.#held === null;
  }

  readonly #flushed = (): void => {
    if (this.#held !== null && this.#host?.writableLength === 0) this.#letGo(this.#held, false);
  };

  #letGo(block: Uint8Array, inUse: boolean): void {
    this.#held = null;
    this.memory.giveBack(block, inUse);
    this.#guest?.resume();
  }
}
