import type { TcpSocket } from '../../sockets/public.js';
import { flowErrorCode } from '../host/errors.js';

/**
 * Tracks the socket that a policy's `serve` function was given. In a served flow, that function takes the place of the
 * remote peer.
 */
export class ServedSocket {
  /** The code of the socket's error, if it has had one. */
  error: string | null = null;

  constructor(
    readonly socket: TcpSocket,
    closed: () => void,
  ) {
    socket.on('error', (error) => {
      this.error = flowErrorCode(error);
    });
    socket.on('close', closed);
  }

  /**
   * Whether the `serve` function needs no more data. That is so if it has closed the socket without an error, or has
   * ended its own output and is not reading.
   */
  get hasFinished(): boolean {
    return this.socket.destroyed ? this.error === null : this.socket.writableEnded && !this.#isReading;
  }

  /** The number of bytes that the `serve` function has read from the socket. */
  get consumed(): number {
    return this.socket.bytesRead - this.socket.readableLength;
  }

  /** Whether the `serve` function is reading, and has not yet seen the end of the stream. */
  get awaitsEnd(): boolean {
    return this.#isReading && this.socket.readable;
  }

  get #isReading(): boolean {
    return this.socket.readableFlowing === true || this.socket.listenerCount('readable') > 0;
  }
}
