/** The protocol of iperf3's control connection. A message is one state byte, or a 32-bit length followed by JSON. */

export const enum Iperf3 {
  Port = 5201,
  /** Every connection starts with its test's cookie. */
  CookieLength = 37,
  LongestMessage = 64 * 1024,
  MostStreams = 128,
  LargestBlock = 1024 * 1024,
  DefaultBlock = 128 * 1024,
  ShortestDatagram = 16,
  LongestDatagram = 65_507,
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

/** iperf3's error numbers. The client prints its own message for each of them. */
export const enum Reason {
  TooManyStreams = 6,
  BlockTooLarge = 7,
  NotImplemented = 13,
}

/** The error for a test that this server refuses to run. */
export class Refusal extends Error {
  constructor(
    readonly reason: Reason,
    message: string,
  ) {
    super(message);
  }

  /** Returns the control message: the state byte, the reason and an errno of 0. */
  encode(): Buffer {
    const message = Buffer.alloc(9);
    message[0] = Signal.ServerError;
    message.writeInt32BE(this.reason, 1);
    return message;
  }
}

/** The statistics of a UDP stream: the highest sequence number, the number of lost datagrams, and jitter in seconds. */
export interface Quality {
  packets: number;
  errors: number;
  jitter: number;
}

/** One stream of a test. */
export interface Stream {
  readonly sent: number;
  readonly received: number;
  readonly writable: boolean;
  readonly quality: Quality;
  write(block: Buffer, done: (error?: Error | null) => void): void;
  end(): void;
  destroy(): void;
}

export interface Parameters {
  protocol: 'tcp' | 'udp';
  /** The numbers of streams that the server receives on and sends on. The client opens them in that order. */
  receiving: number;
  sending: number;
  /** Whether datagrams have 64-bit sequence numbers. */
  wideNumbers: boolean;
  blockSize: number;
  /** The number of bytes to send on all streams together, or Infinity. */
  total: number;
  /** The rate limit of each stream in bytes a second, or Infinity. */
  rate: number;
  /** The number of seconds at the start of the test that are left out of the results. */
  omit: number;
}

/** Parses the client's test parameters. Throws a `Refusal` for a test that is not supported. */
export function readParameters(message: unknown): Parameters {
  const fields: Record<string, unknown> = { ...(message as object) };
  const positive = (name: string) => {
    const value = fields[name];
    return typeof value === 'number' && value >= 1 ? Math.floor(value) : undefined;
  };
  if (!(fields.tcp || fields.udp) || fields.sctp)
    throw new Refusal(Reason.NotImplemented, 'only TCP and UDP tests are supported');
  const sends = Boolean(fields.reverse || fields.bidirectional);
  if (fields.authtoken) throw new Refusal(Reason.NotImplemented, 'authentication is not supported');
  if (sends && fields.congestion !== undefined && fields.congestion !== 'cubic') {
    throw new Refusal(Reason.NotImplemented, 'the stack sends with CUBIC only');
  }
  const streams = positive('parallel') ?? 1;
  const blockSize = positive('len') ?? Iperf3.DefaultBlock;
  if (streams > Iperf3.MostStreams) throw new Refusal(Reason.TooManyStreams, 'too many streams');
  const [least, most] = fields.udp ? [Iperf3.ShortestDatagram, Iperf3.LongestDatagram] : [1, Iperf3.LargestBlock];
  if (blockSize < least || blockSize > most)
    throw new Refusal(Reason.BlockTooLarge, `the block size is too ${blockSize < least ? 'small' : 'large'}`);
  const omit = Math.min(positive('omit') ?? 0, 600);
  // After the omitted time the client restarts its byte count, so only the client can tell when the total is reached.
  const total = omit > 0 ? Infinity : (positive('num') ?? (positive('blockcount') ?? Infinity) * blockSize);
  const rate = (positive('bandwidth') ?? Infinity) / 8;
  return {
    protocol: fields.udp ? 'udp' : 'tcp',
    receiving: sends && !fields.bidirectional ? 0 : streams,
    sending: sends ? streams : 0,
    wideNumbers: Boolean(fields.udp_counters_64bit),
    blockSize,
    total,
    rate,
    omit,
  };
}

export function encodeJson(value: unknown): Buffer {
  const text = Buffer.from(JSON.stringify(value));
  const length = Buffer.alloc(4);
  length.writeUInt32BE(text.length);
  return Buffer.concat([length, text]);
}
