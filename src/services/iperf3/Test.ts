import type { Peer } from './Peer.js';
import { encodeJson, type Parameters, type Quality, readParameters, Signal, type Stream } from './protocol.js';
import { Sender } from './Sender.js';

/** The timeout in milliseconds for each step of a client, except for the measurement itself. */
export const IDLE_TIMEOUT = 10_000;

/** One client's test, from its parameters to its results. */
export class Test {
  /** The test's parameters, or null until the client has sent them. */
  parameters: Parameters | null = null;
  private readonly streams: Stream[] = [];
  private missing = 0;

  constructor(readonly control: Peer) {}

  wantsStream(protocol: Parameters['protocol']): boolean {
    return this.missing > 0 && this.parameters?.protocol === protocol;
  }

  addStream(stream: Stream): void {
    this.missing--;
    this.streams.push(stream);
    this.control.socket.setTimeout(IDLE_TIMEOUT);
    this.control.poke();
  }

  /** Runs the test. It rejects with a `Refusal`, or if the client fails. The streams are closed in every case. */
  async run(): Promise<void> {
    const { control } = this;
    try {
      control.signal(Signal.ExchangeParameters);
      const parameters = readParameters(await control.readJson());
      this.parameters = parameters;
      this.missing = parameters.receiving + parameters.sending;
      control.signal(Signal.CreateStreams);
      await control.until(() => this.missing === 0);
      const results = await this.measure(parameters);
      control.signal(Signal.ExchangeResults);
      await control.readJson();
      control.socket.write(encodeJson(results));
      control.signal(Signal.DisplayResults);
      await control.read(1);
    } finally {
      this.missing = 0;
      for (const stream of this.streams) stream.destroy();
    }
  }

  private async measure(parameters: Parameters): Promise<object> {
    const { control, streams } = this;
    const sending = streams.slice(parameters.receiving);
    const count = () => streams.map((stream, i) => (i < parameters.receiving ? stream.received : stream.sent));
    let start = { at: performance.now(), cpu: process.cpuUsage(), bytes: streams.map(() => 0) };
    const restart = () => {
      start = { at: performance.now(), cpu: process.cpuUsage(), bytes: count() };
    };
    const omitting = parameters.omit > 0 ? setTimeout(restart, parameters.omit * 1000) : undefined;
    const sender = sending.length > 0 ? new Sender(parameters) : null;
    try {
      control.signal(Signal.TestStart, Signal.TestRunning);
      control.socket.setTimeout(0);
      for (const stream of sending) sender?.feed(stream);
      const [state] = await control.read(1);
      if (state !== Signal.TestEnd) throw new Error('the client broke off the test');
      control.socket.setTimeout(IDLE_TIMEOUT);
      // The client may be blocked in a read of a data stream, and only closing the stream unblocks it.
      for (const stream of sending) stream.end();
    } finally {
      clearTimeout(omitting);
      sender?.stop();
    }
    const bytes = count().map((total, i) => total - start.bytes[i]);
    return results(
      bytes,
      streams.map(({ quality }) => quality),
      (performance.now() - start.at) / 1000,
      process.cpuUsage(start.cpu),
    );
  }
}

function results(bytes: number[], qualities: Quality[], seconds: number, cpu: NodeJS.CpuUsage): object {
  const percent = (microseconds: number) => microseconds / seconds / 1e4;
  return {
    cpu_util_total: percent(cpu.user + cpu.system),
    cpu_util_user: percent(cpu.user),
    cpu_util_system: percent(cpu.system),
    sender_has_retransmits: 0,
    congestion_used: 'cubic',
    streams: bytes.map((count, i) => ({
      // The client numbers its streams 1, 3, 4, 5 and so on.
      id: i === 0 ? 1 : i + 2,
      bytes: count,
      retransmits: -1,
      ...qualities[i],
      start_time: 0,
      end_time: seconds,
    })),
  };
}
