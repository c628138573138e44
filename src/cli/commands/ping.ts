import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { wholeNumber } from '../../base/checks.js';
import { codeOf, invalidValue } from '../../base/errors.js';
import { IP } from '../../sockets/internals.js';
import { IpAddress } from '../../wire/IpAddress.js';
import { Icmp } from '../../wire/icmp.js';
import { Ipv4 } from '../../wire/ip.js';
import { largestIpPayload } from '../../wire/ip-header.js';
import { addHostOptions, type HostFlags, integer, seconds } from '../flags/common.js';
import { type Host, withHost } from '../host.js';
import { ExitStatus } from '../output.js';
import { errorLine, PingReport, replyLine } from '../ping-report.js';

interface PingFlags extends HostFlags {
  device: string;
  count?: number;
  interval: number;
  size: number;
  timeout: number;
}

/**
 * With an interval of 0 (a flood ping), the next request is sent when the reply arrives, or after this many
 * milliseconds without one.
 */
const FLOOD_WAIT_MS = 10;

/**
 * Sends the echo requests. Resolves when the last has been sent or `signal` has aborted, and every pending request has
 * been answered or has failed.
 */
async function exchange(host: Host, target: string, flags: PingFlags, report: PingReport, signal: AbortSignal) {
  const { instance, stack } = host;
  const { count = Number.POSITIVE_INFINITY, interval, size, timeout } = flags;
  const own = host.addresses.find((address) => address.includes(':') === target.includes(':'))?.split('/')[0];
  const send = async (sequence: number) => {
    try {
      const reply = { ...(await stack.ping(target, { size, timeout: timeout * 1000 })), sequence };
      report.add(reply);
      instance.output.line(replyLine(reply));
    } catch (error) {
      if (codeOf(error) === 'ETIMEDOUT' || signal.aborted) return;
      report.errors++;
      instance.output.line(errorLine(own ?? target, sequence, codeOf(error)));
    }
  };
  const pending = new Set<Promise<unknown>>();
  while (!signal.aborted) {
    const request: Promise<unknown> = send(++report.transmitted).then(() => pending.delete(request));
    pending.add(request);
    if (report.transmitted === count) break;
    // The timer is unreferenced so that it cannot delay the exit. The open device keeps the process alive meanwhile.
    const pause = sleep(interval * 1000 || FLOOD_WAIT_MS, undefined, { ref: false });
    await (interval > 0 ? pause : Promise.race([pause, request.then(() => nextTurn())]));
  }
  await Promise.all(pending);
}

function ping(target: string, flags: PingFlags): Promise<void> {
  const address = IpAddress.tryParse(target.split('%')[0]);
  if (address === null) throw invalidValue(`"${target}" is not an IP address; write it like 10.77.0.1 or fd77::1`);
  const size = wholeNumber('-s', flags.size, 0, largestIpPayload(address.family) - Icmp.HeaderLength);
  return withHost(flags.device, flags, async (host) => {
    const { output, stopped } = host.instance;
    if (host.stack[IP].openPath(address, null, 0) === null) {
      throw invalidValue(
        `Network is unreachable: no route to ${target}. Give an --address on its subnet, or a --gateway`,
      );
    }
    const whole =
      address.family === 4 ? `(${size + Icmp.HeaderLength + Ipv4.HeaderLength}) bytes of data.` : ' data bytes';
    output.line(`PING ${target} (${address}) ${size}${whole}`);
    const report = new PingReport(target);
    const ending = new AbortController();
    try {
      await Promise.race([stopped, output.readerGone(), exchange(host, target, flags, report, ending.signal)]);
    } finally {
      ending.abort();
      for (const line of report.lines()) output.line(line);
      output.record(report.summary());
    }
    // If the device has failed, `stopped` rejects with its error, which explains any missing replies.
    if (host.instance.cards[0].closed) await stopped;
    process.exitCode = report.received > 0 ? ExitStatus.Success : ExitStatus.Failure;
  });
}

export function definePing(program: Command): Command {
  const definition = program
    .command('ping')
    .description('open a device, and ping from the stack on it')
    .argument('<TARGET>', 'an IP address; the Linux side is 10.77.0.1 by default')
    .option('--device <name>', 'the device', 'tap0')
    .option('-c, --count <n>', 'stop after this many requests', integer(1, Number.MAX_SAFE_INTEGER))
    .option('-i, --interval <seconds>', 'the time between requests; 0 floods', seconds(0, 86_400), 1)
    .option('-s, --size <bytes>', 'the payload of each request', integer(0, 65_527), 56)
    .option('-W, --timeout <seconds>', 'how long to wait for each reply', seconds(0.001, 86_400), 10);
  return addHostOptions(definition).action(ping);
}
