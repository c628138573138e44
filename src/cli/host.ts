/** Opens a TAP or TUN device and runs the stack on it, for `tapkit up` and `tapkit ping`. */

import { codeOf, invalidValue } from '../base/errors.js';
import { openTap, openTun } from '../drivers/tap/open.js';
import { checkDeviceName } from '../linux/attach.js';
import { createStack, type Stack } from '../sockets/Stack.js';
import { deviceOptions, type HostFlags } from './flags/common.js';
import { Instance } from './Instance.js';
import { isolated } from './process/isolate.js';

const STACK_ADDRESS = '10.77.0.2';
const HOST_ADDRESS = '10.77.0.1';

/** How long `--dhcp` waits for a lease, in milliseconds. It gives the user time to add a new device to a bridge. */
const LEASE_WAIT = 120_000;

export interface Host {
  instance: Instance;
  stack: Stack;
  addresses: string[];
  hostAddresses: string[];
}

const withoutPrefix = (cidr: string) => cidr.split('/')[0];

async function startHost(instance: Instance, name: string, flags: HostFlags): Promise<Host> {
  const { logger } = instance.output;
  const byDefault = flags.address === undefined && flags.hostAddress === undefined && !flags.dhcp;
  const addresses = byDefault ? [`${STACK_ADDRESS}/24`] : (flags.address ?? []);
  const hostAddresses = [...(flags.hostAddress ?? [])];
  const options = { ...deviceOptions(flags), name, hostAddresses, logger };
  const card = instance.addCard(await (flags.tun ? openTun(options) : openTap({ ...options, mac: flags.mac })));
  try {
    if (byDefault) {
      await card.addHostAddress(`${HOST_ADDRESS}/24`);
      hostAddresses.push(`${HOST_ADDRESS}/24`);
    }
  } catch (error) {
    // A user who owns a preconfigured device may not be allowed to add addresses to it. The user did not ask for the
    // default address, so EPERM causes only a warning.
    if (codeOf(error) !== 'EPERM') throw error;
    logger.warn({ device: card.name }, 'The Linux side keeps its addresses: adding one needs CAP_NET_ADMIN');
  }
  await instance.observe();
  const stop = new AbortController();
  instance.stopped.then(
    () => stop.abort(),
    () => {},
  );
  if (flags.dhcp) instance.output.progress(`Asking for a lease on ${card.name}`);
  const dhcp = flags.dhcp && { timeout: LEASE_WAIT };
  const stack = await createStack(card.interface, {
    addresses,
    gateway: flags.gateway,
    dhcp,
    signal: stop.signal,
    logger,
  });
  const leased = stack.leases().map(({ address, prefixLength }) => `${address}/${prefixLength}`);
  return { instance, stack: instance.addCounted('stack', stack), addresses: [...addresses, ...leased], hostAddresses };
}

/**
 * Opens the device `name`, starts the stack, runs `work`, and closes everything afterwards. With `--isolate`, all of
 * this happens in a private network namespace.
 */
export function withHost(name: string, flags: HostFlags, work: (host: Host) => Promise<void>): Promise<void> {
  checkDeviceName(name);
  const both = flags.address
    ?.map(withoutPrefix)
    .find((address) => flags.hostAddress?.map(withoutPrefix).includes(address));
  if (both !== undefined) throw invalidValue(`The stack and the Linux side cannot both be ${both}; give each its own`);
  const run = () => {
    const instance = new Instance(flags);
    return instance.run(async () => {
      const host = await startHost(instance, name, flags).catch((error) => {
        // ABORT_ERR means that a stop signal interrupted the stack's start, such as its wait for a DHCP lease.
        if (codeOf(error) !== 'ABORT_ERR') throw error;
      });
      if (host) await work(host);
    });
  };
  return flags.isolate ? isolated(run) : run();
}
