import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { causedError, invalidValue, networkError } from '../base/errors.js';
import type { Stack } from '../sockets/public.js';
import { isRoutable, unmap } from '../wire/addresses.js';
import { type Endpoint, formatEndpoint } from '../wire/endpoint.js';
import { IpAddress } from '../wire/IpAddress.js';
import { enlarge } from './datagrams/OutboundDatagrams.js';
import { PublishedUdp } from './datagrams/PublishedUdp.js';
import type { UdpRelay } from './datagrams/UdpRelay.js';
import type { FlowTable } from './FlowTable.js';
import { codeOf, isShortage } from './host.js';
import { contains, type Network, withoutZone } from './networks.js';
import { checkPublishOptions, MOST_PUBLISHED } from './options.js';
import { HOST_OPTIONS } from './tcp/host-socket.js';
import { InboundTcp } from './tcp/InboundTcp.js';
import type { RelayMemory } from './tcp/RelayMemory.js';
import type { PublishedPort, PublishOptions } from './types.js';

const CAUSES: Record<string, string> = {
  EADDRINUSE: 'something else is there',
  EADDRNOTAVAIL: "that is not one of this machine's addresses",
  EACCES: 'a port below 1024 needs root',
};

interface Listening {
  readonly ready: Promise<unknown>;
  address(): unknown;
  close(): void;
}

/** The host's ports that lead to guests. */
export class Publisher {
  readonly ports = new Set<PublishedPort>();
  #closed = false;

  constructor(
    private readonly stack: Stack,
    private readonly table: FlowTable,
    private readonly networks: readonly Network[],
    private readonly memory: RelayMemory,
    private readonly udp: UdpRelay,
    private readonly link: { readonly active: boolean },
  ) {}

  async publish(options: PublishOptions): Promise<PublishedPort> {
    checkPublishOptions(options);
    const { protocol = 'tcp', hostAddress = '127.0.0.1', hostPort, guestPort } = options;
    const to = options.guestAddress === undefined ? this.networks[0].guest : IpAddress.parse(options.guestAddress);
    const network = this.networks.find(
      (each) => contains(each, to) && !each.gateway.equals(to) && !each.dns.equals(to),
    );
    if (network === undefined) throw invalidValue(`${to} is not an address that a guest of this gateway can have`);
    if (this.ports.size >= MOST_PUBLISHED)
      throw networkError('ENOBUFS', `At most ${MOST_PUBLISHED} ports can be published`);
    const host = { address: hostAddress, port: hostPort };
    const guest = { address: `${to}`, port: guestPort };
    const listening = protocol === 'tcp' ? this.#listen(host, guest, network) : this.#bind(host, guest, network);
    try {
      await listening.ready;
      if (this.#closed) throw networkError('ENETDOWN', 'the gateway is closed');
    } catch (cause) {
      listening.close();
      const code = codeOf(cause);
      const where = `${formatEndpoint(hostAddress, hostPort)}/${protocol}`;
      throw causedError(code, `Cannot publish ${where}: ${CAUSES[code] ?? (cause as Error).message} (${code})`, cause);
    }
    const close = async () => void (this.ports.delete(port) && listening.close());
    const bound = (listening.address() as AddressInfo).port;
    const fields = { protocol, hostAddress, hostPort: bound, guestAddress: guest.address, guestPort };
    const port: PublishedPort = Object.freeze({ ...fields, close, [Symbol.asyncDispose]: close });
    this.ports.add(port);
    return port;
  }

  close(): void {
    this.#closed = true;
    for (const port of this.ports) void port.close();
  }

  /** A guest could not answer the host's loopback, another family or its own network, so those appear as the gateway. */
  #identify(text: string, network: Network): { address: string; shown: string } {
    const client = unmap(withoutZone(text));
    const keeps = client.family === network.address.family && isRoutable(client) && !contains(network, client);
    return { address: `${client}`, shown: `${keeps ? client : network.gateway}` };
  }

  readonly #onError = (error: Error): void => {
    this.table.drop(codeOf(error));
    if (isShortage(codeOf(error))) this.table.relieve(null);
  };

  #listen(host: Endpoint, guest: Endpoint, network: Network): Listening {
    const { table } = this;
    const server = createServer({ ...HOST_OPTIONS, pauseOnConnect: true }, (socket) => {
      const { remoteAddress, remotePort = 0 } = socket;
      if (remoteAddress === undefined || this.#closed) {
        table.drop('clientGone');
        socket.destroy();
        return;
      }
      const { address, shown } = this.#identify(remoteAddress, network);
      const flow = table.describe('tcp', 'inbound', address, remotePort, guest.address, guest.port);
      new InboundTcp(table, flow, this.memory).start(socket, this.stack, shown, this.link.active);
    });
    server.listen({ host: host.address, port: host.port, exclusive: true, backlog: 4096 });
    const ready = once(server, 'listening').then(() => server.on('error', this.#onError));
    return { ready, address: () => server.address(), close: () => server.close() };
  }

  #bind(host: Endpoint, guest: Endpoint, network: Network): Listening {
    const socket = createSocket(host.address.includes(':') ? 'udp6' : 'udp4');
    const port = new PublishedUdp(this.table, this.udp, socket, guest, (address) => this.#identify(address, network));
    const ready = once(socket, 'listening').then(() => enlarge(socket.on('error', this.#onError)));
    const close = () => {
      port.close();
      socket.close();
    };
    socket.bind({ ...host, exclusive: true });
    return { ready, address: () => socket.address(), close };
  }
}
