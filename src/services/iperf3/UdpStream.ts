import type { UdpRemoteInfo } from '../../sockets/udp/types.js';
import type { UdpSocket } from '../../sockets/udp/UdpSocket.js';
import type { Quality, Stream } from './protocol.js';

/**
 * The offsets of the fields at the start of a datagram: the time of sending, and a sequence number that starts at 1.
 */
const enum At {
  Seconds = 0,
  Microseconds = 4,
  Number = 8,
}

/** The reply that the client expects to its first datagram. */
const WELCOME = Buffer.from('6789');
/** The number of datagrams to send before yielding to the event loop. */
const BURST = 64;

/** One stream of a UDP test, in either direction. */
export class UdpStream implements Stream {
  sent = 0;
  received = 0;
  writable = true;
  readonly quality: Quality = { packets: 0, errors: 0, jitter: 0 };
  private lastTransit: number | null = null;
  private datagram: Buffer | null = null;
  /** The offset of the low 32 bits of a datagram's sequence number. */
  private readonly numberAt: number;

  constructor(
    private readonly socket: UdpSocket,
    private readonly client: UdpRemoteInfo,
    wideNumbers: boolean,
    readonly destroy: () => void,
  ) {
    this.numberAt = At.Number + (wideNumbers ? 4 : 0);
    socket.reply(WELCOME, client, () => {});
  }

  /**
   * Counts a received datagram. A gap in the sequence counts as loss, and a late datagram takes one loss back. Jitter
   * is computed as in RFC 3550, 6.4.1.
   */
  input(message: Buffer): void {
    const { quality } = this;
    if (message.length < this.numberAt + 4) return;
    const number = message.readUInt32BE(this.numberAt);
    const transit =
      performance.now() / 1e3 - message.readUInt32BE(At.Seconds) - message.readUInt32BE(At.Microseconds) / 1e6;
    this.received += message.length;
    quality.errors = Math.max(0, quality.errors + (number > quality.packets ? number - quality.packets - 1 : -1));
    quality.packets = Math.max(quality.packets, number);
    quality.jitter += (Math.abs(transit - (this.lastTransit ?? transit)) - quality.jitter) / 16;
    this.lastTransit = transit;
  }

  /** Sends one datagram. Only one send is in progress at a time, so the buffer is reused. */
  write(block: Buffer, done: (error?: Error | null) => void): void {
    const now = performance.now();
    const number = ++this.quality.packets;
    this.datagram ??= Buffer.from(block).fill(0, 0, this.numberAt);
    this.datagram.writeUInt32BE(Math.floor(now / 1000), At.Seconds);
    this.datagram.writeUInt32BE(Math.floor((now % 1000) * 1000), At.Microseconds);
    this.datagram.writeUInt32BE(number >>> 0, this.numberAt);
    this.sent += block.length;
    try {
      this.socket.reply(this.datagram, this.client, (error) =>
        number % BURST === 0 ? setImmediate(done, error) : done(error),
      );
    } catch (error) {
      // The service has closed.
      done(error as Error);
    }
  }

  end(): void {
    this.writable = false;
  }
}
