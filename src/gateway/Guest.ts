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

/** The options of {@link createGuest}: those of a gateway, some of a device's, and `hostPorts`. */
export type GuestOptions = GatewayOptions &
  Pick<DeviceOptions, 'mtu' | 'queueLength' | 'offload' | 'io' | 'busyPoll'> & {
    /**
     * Up to 256 TCP ports at which a command's `localhost` leads to the host machine's loopback. These ports need no
     * `allow` rule, but a `deny` rule still wins.
     *
     * The gateway connects to 127.0.0.1, and then to ::1 if that is refused. Inside the command only 127.0.0.1 is
     * forwarded, so a connection to ::1 is refused, and most clients then try 127.0.0.1.
     * @defaultValue No ports.
     */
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

/**
 * A network namespace whose only route to the outside is a gateway. {@link createGuest} creates a guest.
 *
 * A command in the namespace keeps its user, working directory, environment, terminal and file descriptors. It sees its
 * own /etc/resolv.conf and /sys/class/net, which are mounted for it, so no file of the host machine changes. If the
 * host machine has no /etc/resolv.conf to bind-mount over, the command gets a warning. If nscd is running, the command
 * reaches it through a proxy socket in a temporary folder, which refuses host lookups.
 *
 * The command's resolv.conf names the gateway's DNS relay as its only server, and has the host machine's search list
 * and options. It follows a change to the host machine's file within about a second. If the relay has several servers
 * to try, the `timeout` option is raised so that the command waits for all of them.
 *
 * Without root, commands also run in a user namespace, where `sudo` does not work and other users' files appear to
 * belong to `nobody`. If this process dies, the commands lose their network.
 */
export class Guest {
  /** @internal */
  readonly [NAMESPACE]: GuestNamespace;
  readonly #logger: Logger | undefined;
  #closing: Promise<void> | null = null;

  /** @internal */
  constructor(
    namespace: GuestNamespace,
    logger: Logger | undefined,
    /** The card of the namespace's TAP device, for captures and counters. The guest closes it. */
    readonly card: DeviceCard,
    /** The gateway that serves the namespace. The guest closes it. */
    readonly gateway: Gateway,
  ) {
    this[NAMESPACE] = namespace;
    this.#logger = logger;
  }

  /**
   * Starts a command inside the namespace, as `child_process.spawn` does, except that `uid` and `gid` are refused. A
   * command that cannot be run prints the reason on its stderr and exits with 127 or 126, as it would under a shell.
   * Throws `ENETDOWN` if the guest is closed.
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
   * Drains the gateway, and then closes the gateway and the device. Commands that are still running are not killed, but
   * lose their network. If draining leaves data undelivered, the logger gets a warning. Without a logger, the process
   * emits the warning `TAPKIT_UNDELIVERED`.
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
      // Let the event loop poll once, which it does between two immediates, so that a server in this process has read
      // the guest's last bytes when `close` resolves.
      await setImmediate();
      await setImmediate();
    })();
    return this.#closing;
  }

  /** Calls {@link Guest.close}, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** Returns a function that reads the send queue of a socket in the namespace, if the kernel supports sock_diag. */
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

/** Builds a command's resolv.conf from the host machine's current settings, with the DNS relay as the only server. */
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

/** Warns when a published port fails because the command's server listens only on its loopback. */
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
  // A refused datagram does not end its flow, so a UDP flow is checked when it starts.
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
    // A privileged command can delete its own device. The resulting error must not crash this process.
    card.on('error', ({ message }) => rest.logger?.info({ error: message }, 'The guest has lost its network'));
    const { index } = card.controller[DEVICE].link;
    const gateway = await startGateway(card.interface, {
      ...rest,
      [HOST_PORTS]: hostPorts,
      [HOSTS_FILE]: '/etc/hosts',
      [GUEST_KERNEL]: kernelOf(namespace, index),
      // The result is ignored. The call fails only harmlessly: if the kernel has no IPv6, or if the command has changed
      // the route itself.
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
