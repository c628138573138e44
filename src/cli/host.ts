/** A device with the stack on it, for `up` and `ping`. */

import { invalidValue } from '../base/errors.js';
import { openTap, openTun } from '../drivers/tap/open.js';
import { checkDeviceName } from '../linux/attach.js';
import { createStack, type Stack } from '../sockets/Stack.js';
import { Instance } from './Instance.js';
import { isolated } from './isolate.js';
import { deviceOptions, type HostFlags } from './options.js';
import { codeOf } from './output.js';

export const STACK_ADDRESS = '10.77.0.2';
export const HOST_ADDRESS = '10.77.0.1';

export interface Host {
  instance: Instance;
  stack: Stack;
  addresses: string[];
  hostAddresses: string[];
}

const withoutPrefix = (cidr: string) => cidr.split('/')[0];

async function startHost(instance: Instance, name: string, flags: HostFlags): Promise<Host> {
  const { logger } = instance.output;
  const byDefault = flags.address === undefined && flags.hostAddress === undefined;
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
    // A user who was given a ready-made device has asked for nothing that needs a privilege.
    if (codeOf(error) !== 'EPERM') throw error;
    logger.warn({ device: card.name }, 'The Linux side keeps its addresses: adding one needs CAP_NET_ADMIN');
  }
  await instance.observe();
  const stack = await createStack(card.interface, { addresses, gateway: flags.gateway, logger });
  return { instance, stack: instance.addCounted('stack', stack), addresses, hostAddresses };
}

export function withHost(name: string, flags: HostFlags, work: (host: Host) => Promise<void>): Promise<void> {
  checkDeviceName(name);
  const both = flags.address
    ?.map(withoutPrefix)
    .find((address) => flags.hostAddress?.map(withoutPrefix).includes(address));
  if (both !== undefined) throw invalidValue(`The stack and the Linux side cannot both be ${both}; give each its own`);
  const run = () => {
    const instance = new Instance(flags);
    return instance.run(async () => work(await startHost(instance, name, flags)));
  };
  return flags.isolate ? isolated(run) : run();
}
