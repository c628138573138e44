import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import type { Stack, UdpRemoteInfo, UdpSocket } from '../../sockets/public.js';
import { DhcpPort } from '../../wire/dhcp.js';
import type { RefusalCode } from '../../wire/icmp.js';
import { Protocol } from '../../wire/ip.js';
import { Udp } from '../../wire/udp.js';
import type { FlowTable } from '../FlowTable.js';
import { withoutZone } from '../networks.js';
import type { Rules } from '../policy/Rules.js';
import type { Flow } from '../types.js';
import type { DatagramFlow, Listing } from './DatagramFlow.js';
import type { GuestIcmp } from './GuestIcmp.js';
import { type DatagramProtocol, OutboundDatagrams } from './OutboundDatagrams.js';

/** A guest's address and port, and those of its peer as it sees them. */
export type Tuple = Required<Pick<UdpRemoteInfo, 'address' | 'port' | 'localAddress' | 'localPort'>>;

/** The guests' side of all UDP flows: one socket a family, for any address and port. */
export class UdpRelay implements DatagramProtocol {
  waiting = 0;
  readonly #flows = new Map<string, DatagramFlow>();
  readonly #sockets: UdpSocket[];

  constructor(
    stack: Stack,
    private readonly table: FlowTable,
    private readonly rules: Rules,
    private readonly icmp: GuestIcmp,
    private readonly timeout: number,
  ) {
    this.#sockets = (['udp4', 'udp6'] as const).map((type) =>
      stack.createSocket({ type, ipv6Only: true }, (message, remote) => this.#input(message, remote as Tuple)),
    );
  }

  async start(): Promise<void> {
    for (const socket of this.#sockets) await once(socket.bind({ anyAddress: true, anyPort: true }), 'listening');
  }

  /** Where a flow with this tuple belongs. */
  listing({ address, port, localAddress, localPort }: Tuple): Listing {
    return { flows: this.#flows, key: `${address} ${port} ${localAddress} ${localPort}`, timeout: this.timeout };
  }

  send(message: Buffer, tuple: Tuple): void {
    this.#sockets[Number(tuple.address.includes(':'))].reply(message, tuple, this.#onSent);
  }

  open(family: 4 | 6): Socket {
    return createSocket(`udp${family}`);
  }

  toHost(message: Buffer): Buffer {
    return message;
  }

  toGuest({ sourceAddress, sourcePort, address, port }: Flow, message: Buffer): void {
    this.send(message, { address: sourceAddress, port: sourcePort, localAddress: address, localPort: port });
  }

  refuse(flow: Flow, message: Buffer | null, code: RefusalCode): void {
    const header = Buffer.alloc(Udp.HeaderLength);
    header.writeUInt16BE(flow.sourcePort, Udp.SourcePort);
    header.writeUInt16BE(flow.port, Udp.DestinationPort);
    header.writeUInt16BE(Udp.HeaderLength + (message?.length ?? 0), Udp.Length);
    this.icmp.refuse(flow, Protocol.Udp, header, code);
  }

  readonly #onSent = (error: Error | null): void => {
    if (error !== null) this.table.drop('guestUnreachable');
  };

  #input(message: Buffer, tuple: Tuple): void {
    const { address, port, localAddress, localPort } = tuple;
    const listing = this.listing(tuple);
    const known = this.#flows.get(listing.key);
    if (known !== undefined) {
      known.fromGuest(message);
    } else if (this.rules.isGroup(withoutZone(localAddress))) {
      // The stack also hears its own DHCP server.
      if (port !== DhcpPort.Server) this.table.drop('broadcast');
    } else if (port === 0) {
      this.table.drop('noSourcePort');
    } else {
      const flow = this.table.describe('udp', 'outbound', address, port, localAddress, localPort);
      new OutboundDatagrams(this.table, flow, listing, this).start(message);
    }
  }
}
