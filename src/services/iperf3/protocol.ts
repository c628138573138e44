/** The words of iperf3's control connection. A message is one state byte, or JSON behind a 32-bit length. */

export const enum Iperf3 {
  Port = 5201,
  /** Every connection starts with its test's cookie. */
  CookieLength = 37,
  LongestMessage = 64 * 1024,
  MostStreams = 128,
  LargestBlock = 1024 * 1024,
  DefaultBlock = 128 * 1024,
}

export const enum Signal {
  TestStart = 1,
  TestRunning = 2,
  TestEnd = 4,
  ExchangeParameters = 9,
  CreateStreams = 10,
  ExchangeResults = 13,
  DisplayResults = 14,
  AccessDenied = 0xff,
  ServerError = 0xfe,
}

/** The client prints its own text for each of these. */
export const enum Reason {
  TooManyStreams = 6,
  BlockTooLarge = 7,
  NotImplemented = 13,
}

/** A test that this server does not run. */
export class Refusal extends Error {
  constructor(
    readonly reason: Reason,
    message: string,
  ) {
    super(message);
  }

  /** The state, the reason and an errno of 0. */
  encode(): Buffer {
    const message = Buffer.alloc(9);
    message[0] = Signal.ServerError;
    message.writeInt32BE(this.reason, 1);
    return message;
  }
}

export interface Parameters {
  streams: number;
  /** The server sends. */
  reverse: boolean;
  blockSize: number;
  /** Bytes for all streams together, or Infinity. */
  total: number;
  /** Bytes a second for each stream, or Infinity. */
  rate: number;
  /** Seconds at the start that do not count. */
  omit: number;
}

/** Reads what the client asks for. Throws a Refusal for what is not supported. */
export function readParameters(message: unknown): Parameters {
  const fields: Record<string, unknown> = { ...(message as object) };
  const positive = (name: string) => {
    const value = fields[name];
    return typeof value === 'number' && value >= 1 ? Math.floor(value) : undefined;
  };
  if (!fields.tcp || fields.udp || fields.sctp)
    throw new Refusal(Reason.NotImplemented, 'only TCP tests are supported');
  if (fields.bidirectional) throw new Refusal(Reason.NotImplemented, '--bidir is not supported');
  if (fields.authtoken) throw new Refusal(Reason.NotImplemented, 'authentication is not supported');
  if (fields.reverse && fields.congestion !== undefined && fields.congestion !== 'cubic') {
    throw new Refusal(Reason.NotImplemented, 'the stack sends with CUBIC only');
  }
  const streams = positive('parallel') ?? 1;
  const blockSize = positive('len') ?? Iperf3.DefaultBlock;
  if (streams > Iperf3.MostStreams) throw new Refusal(Reason.TooManyStreams, 'too many streams');
  if (blockSize > Iperf3.LargestBlock) throw new Refusal(Reason.BlockTooLarge, 'the block size is too large');
  const omit = Math.min(positive('omit') ?? 0, 600);
  // After the omitted time the client counts from 0 again, so only it can tell when there has been enough.
  const total = omit > 0 ? Infinity : (positive('num') ?? (positive('blockcount') ?? Infinity) * blockSize);
  const rate = (positive('bandwidth') ?? Infinity) / 8;
  return { streams, reverse: Boolean(fields.reverse), blockSize, total, rate, omit };
}

export function encodeJson(value: unknown): Buffer {
  const text = Buffer.from(JSON.stringify(value));
  const length = Buffer.alloc(4);
  length.writeUInt32BE(text.length);
  return Buffer.concat([length, text]);
}
