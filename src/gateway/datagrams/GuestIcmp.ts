import type { IcmpSocket, Stack } from '../../sockets/public.js';
import { viewOf } from '../../wire/bytes.js';
import { buildIcmpError, REFUSALS, type RefusalCode } from '../../wire/icmp.js';
import type { Protocol } from '../../wire/ip.js';
import { buildQuote } from '../../wire/ip-header.js';
import type { FlowTable } from '../FlowTable.js';
import { withoutZone } from '../networks.js';
import type { Flow } from '../types.js';

/** Sends ICMP to guests, in the name of the addresses that they asked for. */
export class GuestIcmp {
  readonly #sockets: IcmpSocket[];

  constructor(
    stack: Stack,
    private readonly table: FlowTable,
  ) {
    this.#sockets = ([4, 6] as const).map((family) => stack.createIcmpSocket({ family, types: [], anyAddress: true }));
  }

  send({ sourceAddress, address }: Flow, message: Uint8Array): void {
    try {
      this.#sockets[Number(address.includes(':'))].send(message, { address: sourceAddress, localAddress: address });
    } catch {
      this.table.drop('guestUnreachable');
    }
  }

  /** `transport` is the start of the refused packet's UDP or ICMP header. */
  refuse(flow: Flow, protocol: Protocol, transport: Uint8Array, code: RefusalCode): void {
    const [source, destination] = [flow.sourceAddress, flow.address].map(withoutZone);
    const quote = buildQuote({ source, destination, protocol, transport: viewOf(transport) });
    this.send(flow, buildIcmpError(source.family, REFUSALS[code], 0, quote));
  }
}
