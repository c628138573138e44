import type { LookupAddress } from 'node:dns';
import { getDefaultAutoSelectFamilyAttemptTimeout, type LookupFunction } from 'node:net';
import { checkType, parsePort, wholeNumber } from '../../base/checks.js';
import type { Timer } from '../../base/clock.js';
import { inNextTurn } from '../../base/dispatch.js';
import { attemptsError, codedError, type ErrorCode, socketError, wrongType } from '../../base/errors.js';
import type { Connection } from '../../stack/tcp/Connection.js';
import type { Engine } from '../../stack/tcp/Engine.js';
import { isLimitedBroadcast, isRoutable } from '../../wire/addresses.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import { parseHost, resolveName } from './endpoints.js';
import type { TcpDialOptions } from './options.js';

/** The callbacks through which a `Dialer` reports to the socket that is connecting. */
export interface Caller {
  emit(event: string, ...values: unknown[]): void;
  /** Reports that a SYN was sent. The socket later calls `attemptFailed`, or `cancel` once it is connected. */
  opened(connection: Connection): void;
  /** Reports that the name lookup failed, or that every address has failed. */
  failed(error: Error): void;
}

/** The minimum of `autoSelectFamilyAttemptTimeout` in milliseconds, as in `net`. */
const LEAST_ATTEMPT_TIMEOUT = 10;

function notAnAddress(text: unknown): Error {
  return codedError('ERR_INVALID_IP_ADDRESS', `Invalid IP address: ${text}`, TypeError);
}

/** Returns the milliseconds allowed for each address except the last, or 0 to wait until TCP itself times out. */
function attemptTimeout({ autoSelectFamily, autoSelectFamilyAttemptTimeout: given }: Partial<TcpDialOptions>): number {
  checkType('options.autoSelectFamily', autoSelectFamily ?? false, 'boolean');
  if (given === undefined || given === null) return autoSelectFamily ? getDefaultAutoSelectFamilyAttemptTimeout() : 0;
  const name = 'options.autoSelectFamilyAttemptTimeout';
  checkType(name, given, 'number');
  return Math.max(LEAST_ATTEMPT_TIMEOUT, wholeNumber(name, given, 1, 0x7fffffff));
}

/** Resolves the host of a `connect` call, and tries each of its addresses in turn until a connection succeeds. */
export class Dialer {
  /** The addresses that have been tried, each as `IP:PORT`. */
  readonly attempted: string[] = [];
  readonly #host: string;
  readonly #port: number;
  readonly #localPort: number;
  readonly #localAddress: IpAddress | null = null;
  readonly #localZone: number = 0;
  readonly #attemptTimeout: number;
  readonly #engine: Engine;
  readonly #options: Partial<TcpDialOptions>;
  /** The error of each address that has failed. */
  readonly #errors: Error[] = [];
  #candidates: string[] = [];
  #current: string;
  /** The socket to report to. It is null before `start` and after `cancel`. */
  #caller: Caller | null = null;
  #attempt: Connection | null = null;
  #timer: Timer | null = null;

  /** Checks the options, and throws if they are invalid. */
  constructor(engine: Engine, options: Partial<TcpDialOptions>) {
    const { port, host, localPort, localAddress, lookup } = options;
    this.#engine = engine;
    this.#options = options;
    if (port === undefined) {
      throw codedError('ERR_MISSING_ARGS', 'The "options" or "port" or "path" argument must be specified', TypeError);
    }
    if (typeof port !== 'number' && typeof port !== 'string') {
      throw wrongType('options.port', 'one of type number or string', port);
    }
    this.#port = parsePort(port, 0);
    if (localPort && Number.isNaN(Number(localPort))) checkType('options.localPort', localPort, 'number');
    this.#localPort = parsePort(localPort ?? 0, 0);
    this.#host = host || 'localhost';
    this.#current = this.#host;
    checkType('options.host', this.#host, 'string');
    if (lookup && parseHost(engine.ip, this.#host) === null) checkType('options.lookup', lookup, 'function');
    this.#attemptTimeout = attemptTimeout(options);
    if (!localAddress) return;
    const local = parseHost(engine.ip, String(localAddress));
    if (local === null) throw notAnAddress(localAddress);
    this.#localAddress = local.address.isUnspecified ? null : local.address;
    this.#localZone = local.interfaceIndex;
  }

  /** Starts connecting. If the host is an IP address, the SYN is sent at once. Events and errors are asynchronous. */
  start(defaultLookup: LookupFunction, caller: Caller): void {
    this.#caller = caller;
    if (parseHost(this.#engine.ip, this.#host) === null) {
      resolveName(this.#host, this.#options, defaultLookup, (error, addresses) => this.#resolved(error, addresses));
    } else {
      this.#candidates = [this.#host];
      this.#dial();
    }
  }

  /** Stops trying addresses, and stops reporting to the socket. */
  cancel(): void {
    this.#caller = null;
    this.#timer?.cancel();
  }

  /**
   * Records a failed attempt, and tries the next address on the next turn of the event loop. `failure` is an error
   * code, or the error that made the connection's path unusable.
   */
  attemptFailed(failure: ErrorCode | Error): void {
    if (this.#attempt === null) return;
    this.#attempt.owner = null;
    this.#attempt = null;
    this.#timer?.cancel();
    const error = typeof failure === 'string' ? this.error(failure) : failure;
    this.#errors.push(error);
    inNextTurn(() => {
      this.#caller?.emit('connectionAttemptFailed', ...this.#describeAttempt(), error);
      this.#dial();
    });
  }

  /** Creates a `connect` error that names the most recently tried address. */
  error(code: ErrorCode): Error {
    return socketError(code, 'connect', this.#current, this.#port);
  }

  #resolved(error: Error | null, found: LookupAddress[]): void {
    const addresses = this.#options.autoSelectFamily === false ? found.slice(0, 1) : found;
    if (error !== null) this.#caller?.emit('lookup', error, undefined, undefined, this.#host);
    else for (const { address, family } of addresses) this.#caller?.emit('lookup', null, address, family, this.#host);
    const usable = addresses.filter(({ address }) => parseHost(this.#engine.ip, String(address)) !== null);
    this.#candidates = [...new Set(usable.map(({ address }) => String(address)))];
    if (error !== null || usable.length === 0) this.#caller?.failed(error ?? notAnAddress(addresses[0].address));
    else this.#dial();
  }

  /** Sends a SYN to the next usable address, or reports failure if no address is left. */
  #dial(): void {
    while (this.#caller !== null && this.#candidates.length > 0) {
      this.#current = this.#candidates.shift() ?? this.#current;
      const result = this.#open();
      if (result instanceof Error) {
        this.#errors.push(result);
        continue;
      }
      const attempt = this.#describeAttempt();
      this.attempted.push(`${attempt[0]}:${attempt[1]}`);
      process.nextTick(() => this.#caller?.emit('connectionAttempt', ...attempt));
      this.#attempt = result;
      this.#caller.opened(result);
      if (this.#attemptTimeout === 0 || this.#candidates.length === 0) return;
      this.#timer ??= this.#engine.ip.clock.createTimer(() => this.#giveUpAttempt(), { background: true });
      this.#timer.arm(this.#attemptTimeout);
      return;
    }
    process.nextTick(() => this.#caller?.failed(attemptsError(this.#errors)));
  }

  #giveUpAttempt(): void {
    if (!this.#attempt?.isOpening) return;
    this.#attempt.close();
    this.#errors.push(this.error('ETIMEDOUT'));
    this.#caller?.emit('connectionAttemptTimeout', ...this.#describeAttempt());
    this.#dial();
  }

  #describeAttempt(): [address: string, port: number, family: number] {
    return [this.#current, this.#port, this.#current.includes(':') ? 6 : 4];
  }

  #open(): Connection | Error {
    const engine = this.#engine;
    const localAddress = this.#localAddress;
    const cannotBind = (code: ErrorCode) => socketError(code, 'bind', this.#options.localAddress, this.#localPort);
    const remote = parseHost(engine.ip, this.#current.replace(/^0\.0\.0\.0$/, '127.0.0.1').replace(/^::$/, '::1'));
    if (remote === null) return this.error('EINVAL');
    if (localAddress !== null && localAddress.family !== remote.address.family) return cannotBind('EINVAL');
    if (localAddress !== null && !engine.ip.isLocal(localAddress)) {
      if (!(this.#options.anyAddress && isRoutable(localAddress))) return cannotBind('EADDRNOTAVAIL');
    }
    const { address } = remote;
    const zone = remote.interfaceIndex || this.#localZone;
    if (zone < 0) return this.error('ENODEV');
    if (this.#port === 0) return this.error('ECONNREFUSED');
    const path =
      address.isMulticast || isLimitedBroadcast(address) ? null : engine.ip.openPath(address, localAddress, zone);
    const result = path === null ? 'ENETUNREACH' : engine.connect(path, this.#localPort, this.#port);
    return typeof result === 'string' ? this.error(result) : result;
  }
}
