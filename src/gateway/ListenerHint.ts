import { readFileSync } from 'node:fs';
import { endianness } from 'node:os';
import type { Clock } from '../base/clock.js';
import { unmap } from '../wire/addresses.js';
import { formatEndpoint } from '../wire/endpoint.js';
import { IpAddress } from '../wire/IpAddress.js';
import { Timeout } from './limits.js';
import type { Flow } from './types.js';

/** Matches a row of /proc/net/tcp or udp for an unconnected socket, and captures its hexadecimal address and port. */
const UNCONNECTED = /^ *\d+: ([\dA-F]+):([\dA-F]{4}) 0+:0000 /gm;

/** Lists the addresses on which servers have bound `port` in the network namespace of process `pid`. */
function addressesBound(pid: number, protocol: string, port: number): IpAddress[] {
  return [protocol, `${protocol}6`].flatMap((table) => {
    try {
      const rows = [...readFileSync(`/proc/${pid}/net/${table}`, 'latin1').matchAll(UNCONNECTED)];
      return rows.flatMap(([, address, own]) => {
        if (Number.parseInt(own, 16) !== port) return [];
        const words = Buffer.from(address, 'hex');
        return unmap(IpAddress.fromBytes(endianness() === 'LE' ? words.swap32() : words));
      });
    } catch {
      // The process has ended, or the kernel has no IPv6.
      return [];
    }
  });
}

/**
 * Warns when a published port cannot reach a command's server because the server listens only on the command's own
 * loopback, as many servers do by default.
 */
export class ListenerHint {
  /** The earliest time at which each port may be checked again. There is at most one entry for each published port. */
  readonly #due = new Map<string, number>();

  constructor(
    /** Returns the id of any process in the guest, or undefined if none is running. */
    private readonly anyProcess: () => number | undefined,
    private readonly warn: (fields: object, message: string) => void,
    private readonly clock: Clock,
  ) {}

  /** Checks the guest's port of an inbound flow. Once a server has been found on a port, it is not checked again. */
  check({ protocol, port }: Flow): void {
    const key = `${port}/${protocol}`;
    const pid = this.anyProcess();
    if (pid === undefined || this.clock.now() < (this.#due.get(key) ?? Number.NEGATIVE_INFINITY)) return;
    const bound = addressesBound(pid, protocol, port);
    this.#due.set(key, bound.length === 0 ? this.clock.now() + Timeout.ListenerLook : Number.POSITIVE_INFINITY);
    if (bound.length === 0 || !bound.every(({ isLoopback }) => isLoopback)) return;
    this.warn(
      { protocol, port },
      `A published port cannot reach the server at ${formatEndpoint(`${bound[0]}`, port)}, which is the command's own ` +
        'loopback. Have that server listen on 0.0.0.0.',
    );
  }
}
