import type { RemoteInfo, Socket } from 'node:dgram';
import type { Endpoint } from '../../wire/endpoint.js';
import type { FlowTable } from '../FlowTable.js';
import { codeOf } from '../host.js';
import type { Flow } from '../types.js';
import { DatagramFlow } from './DatagramFlow.js';
import type { Tuple, UdpRelay } from './UdpRelay.js';

const FIRST_SPARE_PORT = 49_152;
const SPARE_PORTS = 16_384;
const MOST_TRIES = 64;

/** The datagrams between one client and a guest's port. */
class InboundUdp extends DatagramFlow {
  readonly holdsData = false;

  constructor(
    private readonly port: PublishedUdp,
    flow: Flow,
    private readonly client: RemoteInfo,
    private readonly tuple: Tuple,
  ) {
    super(port.table, flow, port.relay.listing(tuple));
  }

  start(): boolean {
    return this.enter() && this.decide('allowed');
  }

  fromClient(message: Buffer): void {
    this.touch();
    this.received += message.length;
    this.port.relay.send(message, this.tuple);
  }

  fromGuest(message: Buffer): void {
    const { socket } = this.port;
    this.touch();
    if (!this.admit(message, socket)) return;
    socket.send(message, this.client.port, this.client.address, (error) => error && this.table.drop(codeOf(error)));
  }

  protected override release(): void {
    super.release();
    this.port.clients.delete(keyOf(this.client));
  }
}

const keyOf = ({ address, port }: RemoteInfo) => `${address} ${port}`;

/** A host socket whose datagrams go to a guest's port. */
export class PublishedUdp {
  readonly clients = new Map<string, InboundUdp>();

  /** `identify` gives a client's plain address, and the one that the guest is to see. */
  constructor(
    readonly table: FlowTable,
    readonly relay: UdpRelay,
    readonly socket: Socket,
    private readonly guest: Endpoint,
    private readonly identify: (address: string) => { address: string; shown: string },
  ) {
    socket.on('message', (message, client) =>
      (this.clients.get(keyOf(client)) ?? this.#admit(client))?.fromClient(message),
    );
  }

  close(): void {
    for (const flow of this.clients.values()) flow.end('closed');
  }

  #admit(client: RemoteInfo): InboundUdp | null {
    const { address, shown } = this.identify(client.address);
    const tuple = client.port === 0 ? null : this.#freeTuple(shown, shown === address ? client.port : null);
    if (tuple === null) {
      this.table.drop('noSourcePort');
      return null;
    }
    const flow = this.table.describe('udp', 'inbound', address, client.port, tuple.address, tuple.port);
    const entry = new InboundUdp(this, flow, client, tuple);
    if (!entry.start()) return null;
    this.clients.set(keyOf(client), entry);
    return entry;
  }

  /** A client keeps its port if it keeps its address, unless the guest already has a flow with those two. */
  #freeTuple(localAddress: string, own: number | null): Tuple | null {
    for (let tries = 0; tries < MOST_TRIES; tries++) {
      const localPort = (tries === 0 && own) || FIRST_SPARE_PORT + Math.floor(Math.random() * SPARE_PORTS);
      const tuple = { ...this.guest, localAddress, localPort };
      const { flows, key } = this.relay.listing(tuple);
      if (!flows.has(key)) return tuple;
    }
    return null;
  }
}
