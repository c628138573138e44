import { createSocket, type Socket } from 'node:dgram';
import { closeSync } from 'node:fs';
import { codedError } from '../../base/errors.js';
import { addonIfPresent } from '../../linux/addon.js';
import { errorName } from '../../linux/errno.js';
import type { IcmpRemoteInfo, Stack } from '../../sockets/public.js';
import { Icmp, Icmp4Type, Icmp6Type, icmpProtocol, type RefusalCode } from '../../wire/icmp.js';
import type { FlowTable } from '../FlowTable.js';
import { withoutZone } from '../networks.js';
import type { Rules } from '../policy/Rules.js';
import type { Flow } from '../types.js';
import type { DatagramFlow } from './DatagramFlow.js';
import type { GuestIcmp } from './GuestIcmp.js';
import { type DatagramProtocol, OutboundDatagrams } from './OutboundDatagrams.js';

/** Milliseconds of silence after which a flow of pings ends. */
const TIMEOUT = 30_000;
const REQUEST = { 4: Icmp4Type.EchoRequest, 6: Icmp6Type.EchoRequest };
const REPLY = { 4: Icmp4Type.EchoReply, 6: Icmp6Type.EchoReply };

const familyOf = ({ address }: Flow) => (address.includes(':') ? 6 : 4);

/** Passes echo requests on through Linux's ping sockets. Only a real reply is ever answered with one. */
export class PingRelay implements DatagramProtocol {
  waiting = 0;
  readonly #flows = new Map<string, DatagramFlow>();
  readonly #own: Set<string>;
  #warned = false;

  constructor(
    private readonly stack: Stack,
    private readonly table: FlowTable,
    private readonly rules: Rules,
    private readonly icmp: GuestIcmp,
  ) {
    this.#own = new Set(stack.addresses().map(({ address }) => address));
  }

  start(): void {
    for (const family of [4, 6] as const) {
      this.stack.createIcmpSocket({ family, types: [REQUEST[family]], anyAddress: true }, (message, remote) =>
        this.#input(message, remote),
      );
    }
  }

  open(family: 4 | 6): Socket {
    const fd = addonIfPresent()?.openPingSocket(family);
    if (fd === undefined) throw this.#unavailable('ENOTSUP', "tapkit's addon, and so Linux");
    const code = fd < 0 ? errorName(fd) : null;
    if (code === 'EACCES') {
      throw this.#unavailable(code, 'a group in net.ipv4.ping_group_range; root can set that to "0 2147483647"');
    }
    if (code !== null) throw codedError(code, 'Cannot open a ping socket');
    const socket = createSocket(`udp${family}`);
    try {
      return socket.bind({ fd, exclusive: true });
    } catch (error) {
      socket.close();
      closeSync(fd);
      throw error;
    }
  }

  /** Linux fills in the identifier and the checksum. A redirected ping may change its family. */
  toHost(message: Buffer, family: 4 | 6): Buffer {
    message[Icmp.Type] = REQUEST[family];
    return message;
  }

  toGuest(flow: Flow, message: Buffer): void {
    message[Icmp.Type] = REPLY[familyOf(flow)];
    message.writeUInt16BE(flow.sourcePort, Icmp.Identifier);
    this.icmp.send(flow, message);
  }

  refuse(flow: Flow, message: Buffer | null, code: RefusalCode): void {
    const header = Buffer.alloc(Icmp.HeaderLength);
    message?.copy(header);
    header[Icmp.Type] = REQUEST[familyOf(flow)];
    header.writeUInt16BE(flow.sourcePort, Icmp.Identifier);
    this.icmp.refuse(flow, icmpProtocol(familyOf(flow)), header, code);
  }

  #unavailable(code: string, need: string): Error {
    const message = `Pings cannot be relayed: that needs ${need}`;
    if (!this.#warned) this.table.logger.warn({ code }, message);
    this.#warned = true;
    return codedError(code, message);
  }

  /** The stack answers for its own addresses. */
  #input(message: Buffer, { address, localAddress }: IcmpRemoteInfo): void {
    const identifier = message.readUInt16BE(Icmp.Identifier);
    const key = `${address} ${identifier} ${localAddress}`;
    const known = this.#flows.get(key);
    if (known !== undefined) {
      known.fromGuest(message);
    } else if (this.rules.isGroup(withoutZone(localAddress))) {
      this.table.drop('broadcast');
    } else if (!this.#own.has(`${withoutZone(localAddress)}`)) {
      const flow = this.table.describe('icmp', 'outbound', address, identifier, localAddress, 0);
      new OutboundDatagrams(this.table, flow, { flows: this.#flows, key, timeout: TIMEOUT }, this).start(message);
    }
  }
}
