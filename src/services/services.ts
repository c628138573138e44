import { invalidValue } from '../base/errors.js';
import { type Logger, silentLogger } from '../base/logger.js';
import { warnOfUnknownOptions } from '../base/options.js';
import type { Stack } from '../sockets/Stack.js';
import { iperf3 } from './iperf3/server.js';
import { ServiceHost } from './ServiceHost.js';
import { chargen, discard, echo } from './simple.js';
import { statusPage } from './status-page.js';

/**
 * The services that `startServices` can run:
 *
 * - `echo` sends back what it receives, on TCP and UDP port 7.
 * - `discard` ignores what it receives, on TCP and UDP port 9.
 * - `chargen` sends an endless stream of characters, on TCP port 19.
 * - `http` serves the stack's counters at `/` and `/status.json`, on TCP port 80.
 * - `iperf3` is a server for the iperf3 client, on TCP and UDP port 5201.
 *
 * Each service accepts up to 32,768 connections. `chargen` sends the lines of RFC 864. UDP `echo` ignores datagrams from
 * ports 0, 7, 13, 17, 19 and 37, because a reply could start an endless exchange.
 *
 * `iperf3` supports the client's options `-u`, `-R`, `--bidir`, `-P`, `-J`, `-t`, `-n`, `-k`, `-b`, `-l` and `-O`. It runs
 * up to 8 tests at once, each with up to 128 streams. It refuses `--sctp`, authentication, and sending with a `-C` other
 * than `cubic`; the client then prints "an option you are trying to set is not implemented yet". It ignores `-w` and
 * `--get-server-output`, and reports no retransmissions. A control message may have at most 64 KiB, and a client has
 * 10 seconds for each step.
 */
export const SERVICE_NAMES = ['echo', 'discard', 'chargen', 'http', 'iperf3'] as const;

/** The name of a service that `startServices` can run. */
export type ServiceName = (typeof SERVICE_NAMES)[number];

/** The running services that one call of `startServices` has started. */
export interface Services extends AsyncDisposable {
  /** Stops listening, and closes the services' connections. */
  close(): Promise<void>;
}

const STARTERS: Record<ServiceName, (host: ServiceHost) => Promise<void>> = {
  echo,
  discard,
  chargen,
  http: statusPage,
  iperf3,
};

/**
 * Starts the named test servers on their well-known ports, for IPv4 and IPv6. If one cannot start, for example with
 * `EADDRINUSE`, the call rejects and none is left running. `options.logger` is told about failed connections.
 */
export async function startServices(
  stack: Stack,
  names: readonly ServiceName[],
  options: { logger?: Logger } = {},
): Promise<Services> {
  warnOfUnknownOptions('startServices()', options, { logger: true });
  const { logger = silentLogger } = options;
  for (const name of names) {
    if (SERVICE_NAMES.includes(name)) continue;
    throw invalidValue(`There is no service called "${name}"; choose from ${SERVICE_NAMES.join(', ')}`);
  }
  const host = new ServiceHost(stack, logger);
  const close = () => host.close();
  try {
    for (const name of new Set(names)) await STARTERS[name](host);
  } catch (error) {
    await close();
    throw error;
  }
  return { close, [Symbol.asyncDispose]: close };
}
