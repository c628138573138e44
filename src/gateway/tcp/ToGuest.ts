import type { Socket } from 'node:net';
import type { TcpSocket } from '../../sockets/public.js';
import { Blocks, type RelayMemory, Size } from './RelayMemory.js';

/** A read of this much starts or continues a bulk transfer. */
const BULK = 32 * 1024;

/**
 * Moves a host socket's bytes to a guest's. In a bulk transfer they are read into a block, from which the stack sends
 * and retransmits them. Other reads are copied out of a buffer that all flows share.
 */
export class ToGuest {
  written = 0;
  #guest: TcpSocket | null = null;
  #host: Socket | null = null;
  /** What the host socket reads into next. */
  #next: Buffer;
  /** The blocks that the guest has not acknowledged, each with the count of bytes at its end. */
  readonly #blocks: { block: Buffer; end: number }[] = [];
  #acknowledged = 0;
  #paused = false;

  constructor(private readonly memory: RelayMemory) {
    this.#next = memory.scratch;
  }

  /** The host socket's `onread`. */
  reader(): { buffer(): Buffer; callback(length: number): boolean } {
    return { buffer: () => this.#next, callback: (length) => this.#read(length) };
  }

  get isDelivered(): boolean {
    return this.#acknowledged === this.written;
  }

  start(host: Socket, guest: TcpSocket): void {
    this.#host = host;
    this.#guest = guest.on('ack', this.#progress);
    host.resume();
  }

  /** Takes bytes that never change. Returns whether more are welcome; if not, the host socket is resumed later. */
  write(bytes: Buffer): boolean {
    const guest = this.#guest;
    if (guest === null) return true;
    this.written += bytes.length;
    this.memory.unacknowledged += bytes.length;
    guest.write(bytes, this.#progress);
    this.#paused = guest.writableLength > 0 || this.memory.isShort;
    return !this.#paused;
  }

  /** From now on the host's bytes are thrown away. The stack may still be sending from the blocks. */
  stop(): void {
    const { memory } = this;
    if (this.#guest === null) return;
    this.#guest = null;
    memory.unacknowledged -= this.written - this.#acknowledged;
    for (const { block } of this.#blocks.splice(0)) memory.giveBack(block, true);
    memory.giveBack(this.#next, !this.#host?.destroyed);
    this.#next = memory.scratch;
  }

  #read(length: number): boolean {
    const { memory } = this;
    const buffer = this.#next;
    if (this.#guest === null) return true;
    let bytes = buffer.subarray(0, length);
    if (buffer.length === Size.Block && length >= BULK) {
      this.#blocks.push({ block: buffer, end: this.written + length });
    } else {
      bytes = Buffer.from(bytes);
      memory.giveBack(buffer);
    }
    this.#next = memory.isShort
      ? memory.ration
      : ((length >= BULK ? memory.borrow(Blocks.ToGuest) : null) ?? memory.scratch);
    return this.write(bytes);
  }

  /** While memory is short, a flow reads again only when all that it holds has been acknowledged. */
  readonly #progress = (): void => {
    const { memory } = this;
    const guest = this.#guest;
    if (guest === null) return;
    const acknowledged = guest.bytesAcknowledged;
    memory.unacknowledged -= acknowledged - this.#acknowledged;
    this.#acknowledged = acknowledged;
    const blocks = this.#blocks;
    while (blocks.length > 0 && blocks[0].end <= acknowledged) {
      memory.giveBack(blocks[0].block);
      blocks.shift();
    }
    if (!this.#paused || guest.writableLength > 0 || (memory.isShort && !this.isDelivered)) return;
    this.#paused = false;
    this.#host?.resume();
  };
}
