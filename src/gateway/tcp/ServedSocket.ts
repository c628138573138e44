import type { TcpSocket } from '../../sockets/public.js';
import { flowErrorCode } from '../host/errors.js';

/** The guest's connection as the socket of a policy's `serve` function, which then is the flow's other side. */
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

  /** Whether the function has closed the socket, or has answered and does not read, so that nothing more need be delivered to it. */
  get hasFinished(): boolean {
    return this.socket.destroyed ? this.error === null : this.socket.writableEnded && !this.#isReading;
  }

  /** The bytes that the function has taken from the socket. */
  get consumed(): number {
    return this.socket.bytesRead - this.socket.readableLength;
  }

  /** Whether the function reads, and has not been given the end yet. */
  get awaitsEnd(): boolean {
    return this.#isReading && this.socket.readable;
  }

  get #isReading(): boolean {
    return this.socket.readableFlowing === true || this.socket.listenerCount('readable') > 0;
  }
}
