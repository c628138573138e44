import type { ChildProcess, SpawnOptions } from 'node:child_process';
import { setImmediate } from 'node:timers/promises';
import { systemClock } from '../base/clock.js';
import { networkError } from '../base/errors.js';
import { type Logger, warn } from '../base/logger.js';
import { between, type Check, checkOptionValues, flag, listOf } from '../base/options.js';
import { type DeviceCard, type DeviceOptions, openTap } from '../drivers/public.js';
import { checkIo } from '../drivers/pump/back-ends.js';
import { DEVICE, NETLINK } from '../drivers/tap/internals.js';
import { QueueLength } from '../drivers/tap/options.js';
import { addon } from '../linux/addon.js';
import { GuestNamespace } from '../linux/GuestNamespace.js';
import { readResolvConf } from '../services/dns/resolv-conf.js';
import { optionsBehindRelay } from '../services/dns/schedule.js';
import { describeUndelivered } from './drain/report.js';
import type { GuestKernel } from './drain/uploads.js';
import { type Gateway, startGateway } from './Gateway.js';
import { GUEST_KERNEL, HOST_PORTS, HOSTS_FILE, NAMESPACE, SET_IPV6_ROUTE } from './internals.js';
import { ListenerHint } from './ListenerHint.js';
import { Most } from './limits.js';
import { networksOf } from './networks.js';
import { GATEWAY_CHECKS } from './options.js';
import type { GatewayOptions } from './types.js';

export type GuestOptions = GatewayOptions &
  Pick<DeviceOptions, 'mtu' | 'queueLength' | 'offload' | 'io' | 'busyPoll'> & {
    /** The TCP ports at which the commands' `localhost` is the machine's. They need no `allow`. By default none. */
    hostPorts?: readonly number[];
  };

const CHECKS: Record<keyof GuestOptions, Check> = {
  ...GATEWAY_CHECKS,
  mtu: between(576, 65_521),
  queueLength: between(QueueLength.Least, QueueLength.Most),
  offload: flag,
  io: checkIo,
  busyPoll: flag,
  hostPorts: listOf(between(1, 0xffff), Most.HostPorts),
};

/** A network namespace whose only way out is a gateway. `createGuest` makes one. */
export class Guest {
  /** @internal */
  readonly [NAMESPACE]: GuestNamespace;
  readonly #logger: Logger | undefined;
  #closing: Promise<void> | null = null;

  /** @internal */
  constructor(
    namespace: GuestNamespace,
    logger: Logger | undefined,
    /** The namespace's one device, for captures and counters. */
    readonly card: DeviceCard,
    readonly gateway: Gateway,
  ) {
    this[NAMESPACE] = namespace;
    this.#logger = logger;
  }

  /**
   * As `child_process.spawn`, inside the namespace, and without `uid` and `gid`. A command that cannot be run says why
   * on its stderr, and exits with 127 or 126 as under a shell.
   */
  spawn(command: string, options?: SpawnOptions): ChildProcess;
  spawn(command: string, args?: readonly string[], options?: SpawnOptions): ChildProcess;
  spawn(command: string, second?: readonly string[] | SpawnOptions, options: SpawnOptions = {}): ChildProcess {
    if (this.#closing !== null) throw networkError('ENETDOWN', 'The guest is closed');
    const isOptions = typeof second === 'object' && second !== null && !Array.isArray(second);
    if (isOptions) return this[NAMESPACE].spawn(command, [], second as SpawnOptions);
    return this[NAMESPACE].spawn(command, (second ?? []) as string[], options);
  }

  /**
   * Drains the gateway, and takes the network away. Processes that still run are left without one. If draining gives
   * up, the logger gets a warning, or without a logger the process does.
   */
  close(): Promise<void> {
    this.#closing ??= (async () => {
      const undelivered = await this.gateway.drain();
      if (undelivered.flows > 0) {
        warn(this.#logger, 'TAPKIT_UNDELIVERED', { undelivered }, describeUndelivered(undelivered));
      }
      await this.gateway.close();
      this[NAMESPACE].close();
      await this.card.close();
      // A server in this process reads the guest's last bytes in the event loop's next poll, which lies between these.
      await setImmediate();
      await setImmediate();
    })();
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

function kernelOf({ diag }: GuestNamespace, device: number): GuestKernel | undefined {
  if (diag === null) return undefined;
  return ({ path, localPort, remotePort }) => {
    const queue = addon().getSendQueue(
      diag,
      device,
      path.remote.toBytes(),
      remotePort,
      path.local.toBytes(),
      localPort,
    );
    return typeof queue === 'number' ? null : queue;
  };
}

/** The machine's settings as they are now, with the relay as the only server. */
function resolvConfOf(relay: string, { servers, search }: GatewayOptions['dns'] = {}): string {
  const machine = readResolvConf();
  const lines = {
    nameserver: [relay],
    search: search ?? machine.search,
    options: optionsBehindRelay(machine, servers),
  };
  return Object.entries(lines)
    .map(([key, values]) => (values.length === 0 ? '' : `${key} ${values.join(' ')}\n`))
    .join('');
}

function watchListeners(
  gateway: Gateway,
  { processes }: GuestNamespace,
  { logger, clock = systemClock }: GatewayOptions,
) {
  const hint = new ListenerHint(
    () => processes.values().next().value,
    (fields, message) => warn(logger, 'TAPKIT_LOOPBACK_SERVER', fields, message),
    clock,
  );
  // A refused datagram does not end its flow, so UDP is checked at the start.
  gateway.on('flow', (flow) => flow.direction === 'inbound' && flow.protocol === 'udp' && hint.check(flow));
  gateway.on(
    'flowEnd',
    (flow, { reason }) => flow.direction === 'inbound' && reason === 'ECONNREFUSED' && hint.check(flow),
  );
}

export async function startGuest(options: GuestOptions): Promise<Guest> {
  checkOptionValues('A guest', options, CHECKS);
  const {
    mtu = 1500,
    queueLength = QueueLength.Default,
    offload = true,
    io,
    busyPoll,
    hostPorts: given,
    ...rest
  } = options;
  const hostPorts = [...new Set(given)];
  const networks = networksOf(rest, mtu);
  const namespace = await GuestNamespace.create({
    mtu,
    queueLength,
    offload,
    hostPorts,
    addresses: networks.map(({ guest, prefixLength, gateway }) => ({
      address: `${guest}`,
      prefixLength,
      router: gateway.family === 4 ? `${gateway}` : null,
    })),
    resolvConf: () => resolvConfOf(`${networks[0].dns}`, rest.dns),
  });
  let card: DeviceCard | undefined;
  try {
    const device = { fd: namespace.device, [NETLINK]: namespace.netlink, offload, io, busyPoll, logger: rest.logger };
    card = await openTap(device);
    // A command with the power to delete its device must not end this process by that.
    card.on('error', ({ message }) => rest.logger?.info({ error: message }, 'The guest has lost its network'));
    const { index } = card.controller[DEVICE].link;
    const gateway = await startGateway(card.interface, {
      ...rest,
      [HOST_PORTS]: hostPorts,
      [HOSTS_FILE]: '/etc/hosts',
      [GUEST_KERNEL]: kernelOf(namespace, index),
      // This fails in a kernel without IPv6, or if the command has changed the route itself. Neither needs mending.
      [SET_IPV6_ROUTE]: (present) =>
        addon().setDefaultRoute(namespace.netlink, index, networks[1].gateway.toBytes(), Number(present)),
    });
    watchListeners(gateway, namespace, rest);
    return new Guest(namespace, rest.logger, card, gateway);
  } catch (error) {
    namespace.close();
    await card?.close();
    throw error;
  }
}
