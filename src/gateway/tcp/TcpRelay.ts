import { TCP } from '../../sockets/internals.js';
import { formatZoned } from '../../stack/ip/zones.js';
import type { Connection } from '../../stack/tcp/Connection.js';
import type { Engine } from '../../stack/tcp/Engine.js';
import { type Acceptor, Listener } from '../../stack/tcp/Listener.js';
import { retryNow } from '../../stack/tcp/timers.js';
import { confirmReset } from '../../stack/tcp/tombstone.js';
import { UNSPECIFIED } from '../../wire/addresses.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import type { HostEndpoint, HostStream } from '../host/HostNetwork.js';
import { Most } from '../limits.js';
import type { RelayParts } from '../RelayParts.js';
import { TcpFlow, type TcpFlowOwner } from './TcpFlow.js';

/**
 * Creates a gateway's TCP flows: for each SYN that a guest sends to any address and port, and for each client of a
 * published port.
 */
export class TcpRelay implements Acceptor, TcpFlowOwner {
  readonly #engine: Engine;
  readonly #listener: Listener;
  /** The connections that were reset while the link was down, and whose guests have yet to be told. */
  readonly #untold: Connection[] = [];

  constructor(readonly parts: RelayParts) {
    const everything = { address: UNSPECIFIED[6], ipv6Only: false, interfaceIndex: 0, port: 0, foreign: true };
    this.#engine = parts.stack[TCP].engine;
    this.#listener = new Listener(this.#engine, everything, Most.Backlog, this);
  }

  holdsSyns(): boolean {
    return true;
  }

  hold(connection: Connection): void {
    const { path, remotePort, localPort } = connection;
    const guest = formatZoned(this.#engine.ip, path.remote, path.interfaceIndex);
    const asked = formatZoned(this.#engine.ip, path.local, path.interfaceIndex);
    const flow = this.parts.table.describe('tcp', 'outbound', guest, remotePort, asked, localPort);
    connection.owner = new TcpFlow(this, flow, connection, null);
  }

  makeRoom(): void {
    this.parts.table.evictAbandoned();
  }

  accept({ owner }: Connection): void {
    if (owner instanceof TcpFlow) owner.accepted();
  }

  /** Connects a client of a published port to a guest's port. The guest sees `shown` as the client's address. */
  connectGuest(stream: HostStream, client: HostEndpoint, shown: IpAddress, guest: IpAddress, port: number): void {
    const { table, link } = this.parts;
    const flow = table.describe('tcp', 'inbound', `${client.address}`, client.port, `${guest}`, port);
    const path = link.active ? this.#engine.ip.openPath(guest, shown, 0) : null;
    const connection = path === null ? 'ENETDOWN' : this.#engine.connect(path, 0, port);
    if (typeof connection !== 'string') {
      connection.owner = new TcpFlow(this, flow, connection, stream);
      this.#engine.schedule(connection);
      return;
    }
    stream.reset();
    table.reportFailure(flow, connection);
  }

  /**
   * Confirms a reset with keep-alive probes, at once or when the link is back. TCP does not retransmit a reset, so a
   * guest that missed it and is only reading would otherwise wait for ever.
   */
  guestWasReset(connection: Connection): void {
    if (this.parts.link.active) confirmReset(connection);
    else if (this.#untold.length < Most.UntoldResets) this.#untold.push(connection);
    else this.parts.table.drop('resetNotTold');
  }

  /**
   * Called when the link is up again. Every connection retransmits or probes at once, instead of waiting for its
   * backed-off timer. The old guest then resumes its flows, and a new guest resets them.
   */
  linkCameBack(): void {
    for (const connection of this.#untold.splice(0)) confirmReset(connection);
    for (const connection of this.#engine.table.all()) retryNow(connection);
  }

  close(): void {
    this.#listener.close();
  }
}
