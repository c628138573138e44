import type { Socket } from 'node:net';
import type { Stack } from '../../sockets/public.js';
import { codeOf } from '../host.js';
import { TcpFlow } from './TcpFlow.js';

/** A connection to a published port. If the guest refuses it, the client is reset. */
export class InboundTcp extends TcpFlow {
  /** `host` is paused. The guest sees it come from `localAddress`. */
  start(host: Socket, stack: Stack, localAddress: string, isLinkUp: boolean): void {
    const { address, port } = this.flow;
    let joined = false;
    const failed = (error: Error) => joined || this.end(codeOf(error));
    this.host = host.on('error', failed);
    if (!this.table.add(this) || !this.decide('allowed')) return;
    if (!isLinkUp) {
      this.end('ENETDOWN');
      return;
    }
    const guest = stack.connect(
      Object.assign({ host: address, port, localAddress, anyAddress: true }, this.guestOptions()),
    );
    this.guest = guest.on('error', failed).on('connect', () => {
      joined = true;
      // Node has no `onread` for a socket that a server has accepted.
      host.on('data', (bytes: Buffer) => this.toGuest.write(bytes) || host.pause());
      this.join(host, guest);
    });
  }
}
