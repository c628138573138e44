import { invalidValue } from '../base/errors.js';
import { type Logger, silentLogger } from '../base/logger.js';
import { warnOfUnknownOptions } from '../base/options.js';
import type { Stack } from '../sockets/Stack.js';
import { iperf3 } from './iperf3/server.js';
import { ServiceHost } from './ServiceHost.js';
import { chargen, discard, echo } from './simple.js';
import { statusPage } from './status-page.js';

export const SERVICE_NAMES = ['echo', 'discard', 'chargen', 'http', 'iperf3'] as const;

export type ServiceName = (typeof SERVICE_NAMES)[number];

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

/** Starts small servers on their usual ports, for IPv4 and IPv6. If one cannot start, none is left running. */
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
