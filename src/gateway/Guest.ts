import type { ChildProcess, SpawnOptions } from 'node:child_process';
import { networkError } from '../base/errors.js';
import { between, type Check, checkOptionValues, flag, oneOf } from '../base/options.js';
import { type DeviceCard, type DeviceOptions, openTap } from '../drivers/public.js';
import { NETLINK } from '../drivers/tap/internals.js';
import { QueueLength } from '../drivers/tap/options.js';
import { GuestNamespace } from '../linux/GuestNamespace.js';
import { readResolvConf } from '../services/dns/resolv-conf.js';
import { type Gateway, startGateway } from './Gateway.js';
import { hasIpv6DefaultRoute } from './host.js';
import { networksOf } from './networks.js';
import { GATEWAY_CHECKS } from './options.js';
import type { GatewayOptions } from './types.js';

export type GuestOptions = GatewayOptions & Pick<DeviceOptions, 'mtu' | 'queueLength' | 'offload' | 'io' | 'busyPoll'>;

const CHECKS: Record<keyof GuestOptions, Check> = {
  ...GATEWAY_CHECKS,
  mtu: between(576, 65_521),
  queueLength: between(QueueLength.Least, QueueLength.Most),
  offload: flag,
  io: oneOf('auto', 'uring', 'syscall'),
  busyPoll: flag,
};

/** A network namespace whose only way out is a gateway. `createGuest` makes one. */
export class Guest {
  readonly #namespace: GuestNamespace;
  #closing: Promise<void> | null = null;

  /** @internal */
  constructor(
    namespace: GuestNamespace,
    /** The namespace's one device, for captures and counters. */
    readonly card: DeviceCard,
    readonly gateway: Gateway,
  ) {
    this.#namespace = namespace;
  }

  /**
   * As `child_process.spawn`, inside the namespace, and without `uid` and `gid`. A command that cannot be run says why
   * on its stderr, and exits with 127 or 126 as under a shell.
   */
  spawn(command: string, args: readonly string[] = [], options: SpawnOptions = {}): ChildProcess {
    if (this.#closing !== null) throw networkError('ENETDOWN', 'The guest is closed');
    return this.#namespace.spawn(command, args, options);
  }

  /** Passes on what has been sent, and takes the network away. Processes that still run are left without one. */
  close(): Promise<void> {
    this.#closing ??= (async () => {
      await this.gateway.drain();
      await this.gateway.close();
      this.#namespace.close();
      await this.card.close();
    })();
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

export async function startGuest(options: GuestOptions): Promise<Guest> {
  checkOptionValues('A guest', options, CHECKS);
  const { mtu = 1500, queueLength = QueueLength.Default, offload = true, io, busyPoll, ...rest } = options;
  const networks = networksOf(rest, mtu);
  const host = readResolvConf();
  const search = rest.dns?.search ?? host.search;
  const lines = [`nameserver ${networks[0].dns}`, `search ${search.join(' ')}`, `options ${host.options.join(' ')}`];
  const namespace = await GuestNamespace.create({
    mtu,
    queueLength,
    offload,
    addresses: networks.map(({ guest, prefixLength, gateway }) => ({
      address: `${guest}`,
      prefixLength,
      router: gateway.family === 4 || hasIpv6DefaultRoute() ? `${gateway}` : null,
    })),
    resolvConf: lines.map((line) => (line.endsWith(' ') ? '' : `${line}\n`)).join(''),
  });
  let card: DeviceCard | undefined;
  try {
    const device = { fd: namespace.device, [NETLINK]: namespace.netlink, offload, io, busyPoll, logger: rest.logger };
    card = await openTap(device);
    // A command with the power to delete its device must not end this process by that.
    card.on('error', ({ message }) => rest.logger?.info({ error: message }, 'The guest has lost its network'));
    return new Guest(namespace, card, await startGateway(card.interface, rest));
  } catch (error) {
    namespace.close();
    await card?.close();
    throw error;
  }
}
