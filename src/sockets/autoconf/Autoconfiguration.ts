import { once } from 'node:events';
import { abortError, invalidValue, networkError } from '../../base/errors.js';
import { between, type Check, checkOptionValues, flag } from '../../base/options.js';
import type { IpInterface, LinkWatcher } from '../../stack/ip/IpInterface.js';
import type { StackInterfaceOptions } from '../../stack/types.js';
import type { UdpLayer } from '../../stack/udp/UdpLayer.js';
import { DhcpPort } from '../../wire/dhcp.js';
import { parseName } from '../../wire/names.js';
import { UdpSocket } from '../udp/UdpSocket.js';
import { DhcpClient } from './DhcpClient.js';
import { SlaacClient } from './SlaacClient.js';

const DEFAULT_TIMEOUT = 30_000;
const WAIT_CHECKS = { timeout: between(1, 2 ** 31 - 1) };

function checkSwitch(name: string, value: unknown, checks: Record<string, Check>): void {
  if (typeof value === 'object' && value !== null) checkOptionValues(name, value, checks);
  else if (value !== undefined) flag(value as never, name);
}

export function checkAutoconfiguration({ dhcp, slaac, linkLocal }: StackInterfaceOptions): void {
  checkSwitch('dhcp', dhcp, { ...WAIT_CHECKS, hostname: parseName });
  checkSwitch('slaac', slaac, WAIT_CHECKS);
  if (slaac && linkLocal === false) throw invalidValue('slaac needs a link-local address; leave linkLocal on');
}

/** Runs the DHCP and SLAAC clients of one interface. */
export class Autoconfiguration implements LinkWatcher {
  dhcp: DhcpClient | null = null;
  slaac: SlaacClient | null = null;
  readonly #waiters = new Set<() => void>();
  #failure: Error | null = null;

  constructor(
    readonly via: IpInterface,
    private readonly changed: () => void,
  ) {
    via.watcher = this;
  }

  /** Starts the clients, and resolves when each protocol that `options` explicitly enables has given an address. */
  async start(udp: UdpLayer, options: StackInterfaceOptions, dadWait: number): Promise<void> {
    const { via } = this;
    const { name } = via.link;
    const { dhcp = false, slaac, signal } = options;
    const waits: Promise<void>[] = [];
    if (dhcp !== false) {
      if (!via.isEthernet) throw invalidValue(`DHCP needs Ethernet, and ${name} carries IP packets`);
      const socket = new UdpSocket(udp, { type: 'udp4' }).unref();
      await once(socket.bind({ port: DhcpPort.Client, interface: name }), 'listening').catch((error) => {
        socket.close();
        throw error;
      });
      socket.setBroadcast(true);
      const { hostname, timeout } = dhcp === true ? ({} as const) : dhcp;
      this.dhcp = new DhcpClient(via, socket, hostname, this.#onChange);
      waits.push(this.#wait(this.dhcp, timeout, signal, `No DHCP server gave ${name} a lease`));
    }
    if (slaac ?? (dhcp !== false && via.addresses.some(({ address }) => address.isLinkLocal))) {
      this.slaac = new SlaacClient(via, dadWait, this.#onChange);
      const timeout = typeof slaac === 'object' ? slaac.timeout : undefined;
      if (slaac) waits.push(this.#wait(this.slaac, timeout, signal, `No router gave ${name} an IPv6 address`));
    }
    await Promise.all(waits);
  }

  linkArrived(): void {
    this.dhcp?.linkArrived();
    this.slaac?.linkArrived();
  }

  /** Stops both clients, and fails a pending `start` with `cause`. It is safe to call twice. */
  close(cause: Error): void {
    this.dhcp?.close();
    this.slaac?.close();
    this.dhcp = null;
    this.slaac = null;
    this.#failure ??= cause;
    this.#onChange();
  }

  readonly #onChange = (): void => {
    for (const check of this.#waiters) check();
    this.changed();
  };

  #wait(
    client: { isConfigured: boolean },
    timeout = DEFAULT_TIMEOUT,
    signal: AbortSignal | undefined,
    complaint: string,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      const finish = (error: Error | null) => {
        timer.cancel();
        this.#waiters.delete(check);
        signal?.removeEventListener('abort', check);
        if (error === null) resolve();
        else reject(error);
      };
      const check = () => {
        if (signal?.aborted) finish(abortError('The configuration was aborted', signal));
        else if (this.#failure !== null || client.isConfigured) finish(this.#failure);
      };
      const late = () => finish(networkError('ETIMEDOUT', `${complaint} within ${timeout / 1000} s`));
      const timer = this.via.host.clock.createTimer(late);
      timer.arm(timeout);
      this.#waiters.add(check);
      signal?.addEventListener('abort', check);
      check();
    });
  }
}
