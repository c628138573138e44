/** Collects the results of `tapkit ping`, and formats them as ping(8) does. */
import type { PingReply } from '../stack/types.js';

/** The maximum number of replies in the JSON summary. It bounds the memory of a ping that runs indefinitely. */
const MOST_LISTED = 10_000;

const ERRORS: Record<string, string> = {
  EHOSTUNREACH: 'Destination Host Unreachable',
  ENETUNREACH: 'Destination Net Unreachable',
  EACCES: 'Packet filtered',
  EMSGSIZE: 'Frag needed',
};

export function replyLine({ bytes, address, sequence, ttl, time }: PingReply): string {
  const decimals = 3 - [1, 10, 100].filter((limit) => time >= limit).length;
  return `${bytes} bytes from ${address}: icmp_seq=${sequence} ttl=${ttl} time=${time.toFixed(decimals)} ms`;
}

export function errorLine(from: string, sequence: number, code: string): string {
  return `From ${from} icmp_seq=${sequence} ${ERRORS[code] ?? code}`;
}

export class PingReport {
  transmitted = 0;
  received = 0;
  errors = 0;
  readonly #replies: PingReply[] = [];
  readonly #start = performance.now();
  #min = Number.POSITIVE_INFINITY;
  #max = 0;
  #sum = 0;
  #squares = 0;
  readonly #target: string;

  constructor(target: string) {
    this.#target = target;
  }

  add(reply: PingReply): void {
    if (this.received++ < MOST_LISTED) this.#replies.push(reply);
    this.#min = Math.min(this.#min, reply.time);
    this.#max = Math.max(this.#max, reply.time);
    this.#sum += reply.time;
    this.#squares += reply.time ** 2;
  }

  /** Returns the summary that `--json` prints. All times are in milliseconds. */
  summary() {
    const target = this.#target;
    const { transmitted, received, errors } = this;
    const avg = this.#sum / received;
    const mdev = Math.sqrt(Math.max(0, this.#squares / received - avg ** 2));
    return {
      target,
      transmitted,
      received,
      errors,
      lossPercent: transmitted === 0 ? 0 : ((transmitted - received) * 100) / transmitted,
      time: Math.round(performance.now() - this.#start),
      rtt: received === 0 ? null : { min: this.#min, avg, max: this.#max, mdev },
      replies: this.#replies,
    };
  }

  lines(): string[] {
    const target = this.#target;
    const { transmitted, received, errors, lossPercent, time, rtt } = this.summary();
    const failures = errors > 0 ? ` +${errors} errors,` : '';
    const loss = Number(lossPercent.toPrecision(6));
    const times = Object.values(rtt ?? {}).map((value) => Number(value).toFixed(3));
    return [
      '',
      `--- ${target} ping statistics ---`,
      `${transmitted} packets transmitted, ${received} received,${failures} ${loss}% packet loss, time ${time}ms`,
      rtt === null ? '' : `rtt min/avg/max/mdev = ${times.join('/')} ms`,
    ];
  }
}
