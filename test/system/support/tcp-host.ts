/** The stack on tap0 in a namespace of its own, with Linux at 10.77.0.1 and fd77::1. */
import { createNamespace } from './namespace.js';

/** Runs `body(tools, argument)` as `ns.program` does, with `card` and `stack` among the tools and all services on. */
export async function onStack(body, { device = {}, argument = null, nodeFlags } = {}) {
  const program = `async (tools, [device, argument]) => {
    const card = await tools.tapkit.openTap({ name: 'tap0', hostAddresses: ['10.77.0.1/24', 'fd77::1/64'], ...device });
    const stack = await tools.tapkit.createStack(card.interface, { addresses: ['10.77.0.2/24', 'fd77::2/64'] });
    const services = await tools.tapkit.startServices(stack, tools.tapkit.SERVICE_NAMES);
    const result = await (${body})({ ...tools, card, stack }, argument);
    for (const part of [services, stack, card]) await part.close();
    if (tools.tapkit.mbufPool.stats().inUse.mbufs > 0) throw new Error('mbufs have leaked');
    return result;
  }`;
  return (await createNamespace()).program(program, [device, argument], nodeFlags);
}
