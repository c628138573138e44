import type { ErrorCode } from '../../base/errors.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import type { Datagram } from './UdpEndpoint.js';

/** The number of bytes that each waiting datagram counts against the limit in addition to its payload. */
const OVERHEAD = 256;

/**
 * The datagrams of one socket that are waiting for a full link or an unresolved neighbour. Each destination has a queue
 * of its own, so a blocked destination does not delay the others.
 */
export class SendQueue {
  limit = 16 << 20;
  bytes = 0;
  count = 0;
  private readonly lanes = new Map<string, Set<Datagram>>();

  has(destination: IpAddress): boolean {
    return this.count > 0 && this.lanes.has(destination.toString());
  }

  /** Queues a datagram with a copy of its payload. Returns false if there is no room. */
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

  /** Fails the waiting datagrams for one destination with `code`, or all of them if no destination is given. */
  fail(code: ErrorCode, destination?: IpAddress): void {
    this.flush(
      ({ to }) => destination?.equals(to.address) ?? true,
      ({ done }) => done(code),
    );
  }
}
