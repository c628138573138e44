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
