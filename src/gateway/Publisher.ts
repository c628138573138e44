import { causedError, invalidValue, isShortage, networkError } from '../base/errors.js';
import { formatEndpoint } from '../wire/endpoint.js';
import { IpAddress } from '../wire/IpAddress.js';
import type { DatagramRelay } from './datagrams/DatagramRelay.js';
import { type GuestTarget, PublishedUdp } from './datagrams/PublishedUdp.js';
import type { GuestDirectory } from './GuestDirectory.js';
import { flowErrorCode } from './host/errors.js';
import type { HostListener } from './host/HostNetwork.js';
import { Most } from './limits.js';
import { contains, shownAddress } from './networks.js';
import { checkPublishOptions } from './options.js';
import { freeDescriptors, type RelayParts } from './RelayParts.js';
import type { TcpRelay } from './tcp/TcpRelay.js';
import type { PublishedPort, PublishOptions } from './types.js';

const CAUSES: Record<string, string> = {
  EADDRINUSE: 'something else is there',
  EADDRNOTAVAIL: "that is not one of this machine's addresses",
  EACCES: 'a port below 1024 needs root',
};

/** Opens and closes the published ports, which are the ports of the host machine that are forwarded to guests. */
export class Publisher {
  readonly ports = new Set<PublishedPort>();
  /** For each protocol and guest port, the number of published ports that are forwarded to it. */
  readonly #guestPorts = { tcp: new Map<number, number>(), udp: new Map<number, number>() };
  #closed = false;

  constructor(
    private readonly parts: RelayParts,
    private readonly guests: GuestDirectory,
    private readonly tcp: TcpRelay,
    private readonly udp: DatagramRelay,
  ) {}

  async publish(options: PublishOptions): Promise<PublishedPort> {
    checkPublishOptions(options);
    const { protocol = 'tcp', hostAddress = '127.0.0.1', hostPort, guestPort } = options;
    const target = this.#targetOf(options);
    if (this.ports.size >= Most.PublishedPorts)
      throw networkError('ENOBUFS', `At most ${Most.PublishedPorts} ports can be published`);
    const address = IpAddress.parse(hostAddress);
    let listener: HostListener | undefined;
    try {
      listener = await (protocol === 'tcp'
        ? this.#listen(address, hostPort, target)
        : this.#bind(address, hostPort, target));
      if (this.#closed) throw networkError('ENETDOWN', 'the gateway is closed');
    } catch (cause) {
      listener?.close();
      const code = flowErrorCode(cause);
      const where = `${formatEndpoint(hostAddress, hostPort)}/${protocol}`;
      throw causedError(code, `Cannot publish ${where}: ${CAUSES[code] ?? (cause as Error).message} (${code})`, cause);
    }
    const tally = (change: number) => {
      const count = (this.#guestPorts[protocol].get(guestPort) ?? 0) + change;
      if (count === 0) this.#guestPorts[protocol].delete(guestPort);
      else this.#guestPorts[protocol].set(guestPort, count);
    };
    const close = async () => {
      if (!this.ports.delete(port)) return;
      tally(-1);
      listener.close();
    };
    const port: PublishedPort = Object.freeze({
      protocol,
      hostAddress,
      hostPort: listener.port,
      get guestAddress() {
        return `${target.address}`;
      },
      guestPort,
      close,
      [Symbol.asyncDispose]: close,
    });
    this.ports.add(port);
    tally(1);
    return port;
  }

  leadsTo(protocol: 'tcp' | 'udp', guestPort: number): boolean {
    return this.#guestPorts[protocol].has(guestPort);
  }

  close(): void {
    this.#closed = true;
    for (const port of this.ports) void port.close();
  }

  #targetOf({ guestAddress, guestPort: port }: PublishOptions): GuestTarget {
    const { guests } = this;
    const { networks } = this.parts;
    if (guestAddress === undefined) {
      return {
        get address() {
          return guests.first;
        },
        port,
        network: networks[0],
      };
    }
    const address = IpAddress.parse(guestAddress);
    const network = networks.find(
      (each) => contains(each, address) && !each.gateway.equals(address) && !each.dns.equals(address),
    );
    if (network === undefined) throw invalidValue(`${address} is not an address that a guest of this gateway can have`);
    return { address, port, network };
  }

  #listen(address: IpAddress, port: number, target: GuestTarget): Promise<HostListener> {
    const { parts, tcp } = this;
    return parts.host.listen(address, port, {
      accepted(stream, client) {
        tcp.connectGuest(stream, client, shownAddress(client.address, target.network), target.address, target.port);
      },
      failed(code) {
        parts.table.drop(code);
        if (isShortage(code)) freeDescriptors(parts);
      },
    });
  }

  async #bind(address: IpAddress, port: number, target: GuestTarget): Promise<HostListener> {
    const published = new PublishedUdp(this.udp, address, target);
    const socket = await this.parts.host.bind(address, port, published);
    published.socket = socket;
    this.udp.publish(published);
    return { port: socket.port, close: () => published.close() };
  }
}
