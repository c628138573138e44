import type { ErrorCode } from '../../base/errors.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import type { Datagram } from './UdpEndpoint.js';

/** What a waiting datagram is charged beyond its bytes. */
const OVERHEAD = 256;

/** The datagrams of one socket that wait for a link or a neighbour. Each destination waits by itself, in order. */
export class SendQueue {
  limit = 16 << 20;
  bytes = 0;
  count = 0;
  private readonly lanes = new Map<string, Set<Datagram>>();

  has(destination: IpAddress): boolean {
    return this.count > 0 && this.lanes.has(destination.toString());
  }

  /** Keeps a copy of the payload. Returns false if there is no room. */
  add(datagram: Datagram): boolean {
    const { payload, to } = datagram;
    if (this.count > 0 && this.bytes + this.count * OVERHEAD + payload.length > this.limit) return false;
    const key = to.address.toString();
    this.lanes.set(key, (this.lanes.get(key) ?? new Set()).add({ ...datagram, payload: Buffer.from(payload) }));
    this.bytes += payload.length;
    this.count++;
    return true;
  }

  /** Passes each destination's datagrams to `send`, up to the first that is not `ready`. */
  flush(ready: (datagram: Datagram) => boolean, send: (datagram: Datagram) => void): void {
    for (const [key, lane] of this.lanes) {
      for (const datagram of lane) {
        if (!ready(datagram)) break;
        lane.delete(datagram);
        if (lane.size === 0) this.lanes.delete(key);
        this.bytes -= datagram.payload.length;
        this.count--;
        send(datagram);
      }
    }
  }

  /** Gives up the datagrams for one destination, or for all. */
  fail(code: ErrorCode, destination?: IpAddress): void {
    this.flush(
      ({ to }) => destination?.equals(to.address) ?? true,
      ({ done }) => done(code),
    );
  }
}
