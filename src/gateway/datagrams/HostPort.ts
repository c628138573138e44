import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem } from '../../mbuf/mbuf.js';
import type { FlowTable } from '../FlowTable.js';
import type {
  DatagramError,
  DatagramOwner,
  HostDatagrams,
  HostEndpoint,
  HostRoute,
  IpFields,
} from '../host/HostNetwork.js';
import type { DatagramFlow } from './DatagramFlow.js';
import { type EndpointKey, keyOf } from './keys.js';

/** A UDP or ping socket of the host side, and the flows that share it. */
export abstract class HostPort implements DatagramOwner {
  /** The host socket, or null before it has been opened and after it has been closed. */
  socket: HostDatagrams | null = null;
  /**
   * The flows, keyed by the remote endpoint. An endpoint has several flows if it is a client that reaches a published
   * port at several addresses of the host machine.
   */
  readonly #flows = new Map<EndpointKey, DatagramFlow[]>();

  constructor(protected readonly table: FlowTable) {}

  protected get isEmpty(): boolean {
    return this.#flows.size === 0;
  }

  /**
   * Finds or creates the flow for a datagram that matches no flow of this socket. If the datagram is not admitted, it
   * counts a drop and returns null.
   */
  protected abstract admit(from: HostRoute): DatagramFlow | null;

  /** Called whenever one of this socket's flows carries a datagram. */
  touch(): void {}

  /** Called when the guest sends its first datagram on one of this socket's flows. */
  guestWrote(_flow: DatagramFlow): void {}

  hasPeer({ address, port }: Omit<HostEndpoint, 'zone'>): boolean {
    return this.#flows.has(keyOf(address, port));
  }

  attach(flow: DatagramFlow, { address, port }: HostRoute): void {
    const key = keyOf(address, port);
    this.#flows.set(key, [...(this.#flows.get(key) ?? []), flow]);
  }

  detach(flow: DatagramFlow, { address, port }: HostRoute): void {
    const key = keyOf(address, port);
    const others = this.#flows.get(key)?.filter((other) => other !== flow) ?? [];
    if (others.length > 0) this.#flows.set(key, others);
    else this.#flows.delete(key);
  }

  received(payload: mbuf_t, from: HostRoute, fields: IpFields): void {
    if (this.socket === null) this.table.drop('closed');
    const flow = this.socket === null ? null : (this.find(from) ?? this.admit(from));
    if (flow === null) mbuf_freem(payload);
    else flow.fromHost(payload, fields);
  }

  failed(error: DatagramError): void {
    const { address, port } = error.remote;
    this.table.drop(error.code);
    this.#flows.get(keyOf(address, port))?.[0].report(error);
  }

  dropped(reason: string, count: number): void {
    this.table.drop(reason, count);
  }

  protected find({ address, port, local }: HostRoute): DatagramFlow | null {
    const flows = this.#flows.get(keyOf(address, port));
    for (let i = 0; flows !== undefined && i < flows.length; i++) {
      const wanted = flows[i].route?.local ?? null;
      if (wanted === null || local === null || wanted.equals(local)) return flows[i];
    }
    return null;
  }

  protected endFlows(reason: string): void {
    for (const flow of [...this.#flows.values()].flat()) flow.end(reason);
  }

  protected closeSocket(): void {
    const { socket } = this;
    this.socket = null;
    socket?.close();
  }
}
