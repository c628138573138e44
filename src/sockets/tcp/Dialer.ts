import { parsePort } from '../../base/checks.js';
import { codedError, type ErrorCode, invalidValue, socketError } from '../../base/errors.js';
import type { Connection } from '../../stack/tcp/Connection.js';
import type { Engine } from '../../stack/tcp/Engine.js';
import { isLimitedBroadcast } from '../../wire/addresses.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import { parseHost, resolveName } from './endpoints.js';
import type { TcpConnectOptions } from './options.js';

/** Turns connect options into connections: one for each address of the host, until one succeeds. */
export class Dialer {
  readonly host: string;
  readonly #port: number;
  readonly #localPort: number;
  readonly #localAddress: IpAddress | null = null;
  readonly #localZone: number = 0;
  #candidates: string[] = [];
  #current: string;
  readonly #engine: Engine;
  readonly #options: Partial<TcpConnectOptions>;

  /** Throws if the options are wrong. */
  constructor(engine: Engine, options: Partial<TcpConnectOptions>) {
    this.#engine = engine;
    this.#options = options;
    if (options.port === undefined) throw codedError('ERR_MISSING_ARGS', 'connect() needs a port', TypeError);
    this.#port = parsePort(options.port, 0);
    this.#localPort = parsePort(options.localPort ?? 0, 0);
    this.host = options.host || 'localhost';
    this.#current = this.host;
    if (typeof this.host !== 'string') throw invalidValue(`host must be a string, not ${String(this.host)}`);
    if (!options.localAddress) return;
    const local = parseHost(engine.ip, String(options.localAddress));
    if (local === null)
      throw codedError('ERR_INVALID_IP_ADDRESS', `Invalid IP address: ${options.localAddress}`, TypeError);
    this.#localAddress = local.address.isUnspecified ? null : local.address;
    this.#localZone = local.interfaceIndex;
  }

  get hasMore(): boolean {
    return this.#candidates.length > 0;
  }

  /**
   * Finds the host's addresses. For a name it calls back later, with the first address, as the `lookup` event has it.
   */
  resolve(callback: (error: Error | null, found?: { address?: string; family?: number }) => void): void {
    if (parseHost(this.#engine.ip, this.host) !== null) {
      this.#candidates = [this.host];
      callback(null);
      return;
    }
    resolveName(this.host, this.#options, (error, addresses) => {
      this.#candidates = addresses.map(({ address }) => address);
      callback(error, addresses[0] ?? {});
    });
  }

  /** Sends a SYN to the next address that can be tried. If none is left, returns the last error. */
  dial(): Connection | Error {
    for (;;) {
      this.#current = this.#candidates.shift() ?? this.#current;
      const result = this.#open();
      if (typeof result !== 'string') return result;
      if (!this.hasMore) return this.error(result);
    }
  }

  /** The error for the address that was tried last. */
  error(code: ErrorCode): Error {
    return socketError(code, 'connect', this.#current, this.#port);
  }

  #open(): Connection | ErrorCode {
    const engine = this.#engine;
    const localAddress = this.#localAddress;
    const remote = parseHost(engine.ip, this.#current.replace(/^0\.0\.0\.0$/, '127.0.0.1').replace(/^::$/, '::1'));
    if (remote === null || (localAddress !== null && localAddress.family !== remote.address.family)) return 'EINVAL';
    if (localAddress !== null && !engine.ip.isLocal(localAddress)) return 'EADDRNOTAVAIL';
    const { address } = remote;
    const zone = remote.interfaceIndex || this.#localZone;
    if (zone < 0) return 'ENODEV';
    if (this.#port === 0) return 'ECONNREFUSED';
    const path =
      address.isMulticast || isLimitedBroadcast(address) ? null : engine.ip.openPath(address, localAddress, zone);
    return path === null ? 'ENETUNREACH' : engine.connect(path, this.#localPort, this.#port);
  }
}
