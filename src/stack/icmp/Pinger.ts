import { wholeNumber } from '../../base/checks.js';
import { abortError, type ErrorCode, invalidValue, networkError } from '../../base/errors.js';
import { randomInt } from '../../base/lazy.js';
import { viewOf } from '../../wire/bytes.js';
import { buildEchoRequest, Icmp } from '../../wire/icmp.js';
import { largestIpPayload } from '../../wire/ip-header.js';
import type { IpArrival } from '../ip/IpArrival.js';
import type { IpHost, TransportEvents } from '../ip/IpHost.js';
import { DEFAULT_TTL, IpPath } from '../ip/IpPath.js';
import { formatZoned, parseZoned } from '../ip/zones.js';
import type { DeliveryError } from '../transport.js';
import type { PingOptions, PingReply } from '../types.js';
import { sendIcmp } from './send.js';

const MOST_IN_FLIGHT = 32_768;
const PATTERN = Uint8Array.from({ length: 256 }, (_, i) => i);

const FAILURES: Partial<Record<ErrorCode, string>> = {
  ETIMEDOUT: 'no reply came in time',
  EHOSTUNREACH: 'the host is unreachable',
  ENETUNREACH: 'the network is unreachable',
  EMSGSIZE: 'the packet is too big for the path; the next will be sent in fragments',
  ENOBUFS: 'too many packets are waiting',
};

interface Request {
  readonly target: string;
  readonly path: IpPath;
  readonly payload: Buffer;
  readonly sequence: number;
  sentAt: number;
  settle(outcome: PingReply | Error): void;
}

/** Sends echo requests, and matches replies and errors to them. */
export class Pinger implements TransportEvents {
  private readonly identifier = randomInt(0x10000);
  private readonly requests = new Map<number, Request>();
  /** The requests that are waiting for their path to become writable. */
  private readonly unsent = new Set<Request>();
  private sequence = 0;

  constructor(private readonly host: IpHost) {}

  async ping(target: string, options: PingOptions): Promise<PingReply> {
    const { host } = this;
    const { size = 56, timeout = 5000, ttl = DEFAULT_TTL, signal } = options;
    const remote = parseZoned(host, target);
    if (remote === null) throw invalidValue(`"${target}" is not an IP address; write it like 10.77.0.1 or fd77::1`);
    const { family } = remote.address;
    wholeNumber('size', size, 0, largestIpPayload(family) - Icmp.HeaderLength);
    if (!(typeof timeout === 'number' && timeout > 0)) throw invalidValue(`timeout must be above 0 ms, not ${timeout}`);
    const path = new IpPath(host);
    path.ttl = wholeNumber('ttl', ttl, 1, 255);
    if (signal?.aborted) throw abortError('The ping was aborted', signal);
    if (!path.aim(remote.address, null, remote.zone)) throw failure('ENETUNREACH', target);
    if (this.requests.size >= MOST_IN_FLIGHT) throw failure('ENOBUFS', target);
    do this.sequence = (this.sequence + 1) & 0xffff;
    while (this.requests.has(this.sequence));
    const { sequence } = this;
    const payload = Buffer.alloc(size, PATTERN);

    return new Promise((resolve, reject) => {
      const timer = host.clock.createTimer(() => settle(failure('ETIMEDOUT', target)));
      const abort = (): void => settle(abortError('The ping was aborted', signal));
      const settle = (outcome: PingReply | Error): void => {
        this.requests.delete(sequence);
        this.unsent.delete(request);
        timer.cancel();
        signal?.removeEventListener('abort', abort);
        if ('sequence' in outcome) resolve(outcome);
        else reject(outcome);
      };
      signal?.addEventListener('abort', abort);
      timer.arm(Math.min(timeout, Number.MAX_SAFE_INTEGER));
      const request: Request = { target, path, payload, sequence, sentAt: 0, settle };
      this.requests.set(sequence, request);
      if (path.writable) this.transmit(request);
      else this.unsent.add(request);
    });
  }

  /** Processes a received echo reply whose checksum has been verified. */
  reply(message: Uint8Array, { source, interfaceIndex, ttl }: IpArrival): void {
    const { host } = this;
    const request = this.requestOf(viewOf(message));
    const expected = request !== undefined && answers(request.path, source);
    if (!expected || !request.payload.equals(message.subarray(Icmp.HeaderLength))) {
      host.drop(null, 'echoUnexpected');
      return;
    }
    request.path.confirm();
    request.settle({
      address: formatZoned(host, source, interfaceIndex),
      bytes: message.length,
      sequence: request.sequence,
      ttl,
      time: host.clock.now() - request.sentAt,
    });
  }

  error({ code, remote, header }: DeliveryError): void {
    const request = this.requestOf(header);
    if (request?.path.remote.equals(remote)) request.settle(failure(code, request.target));
  }

  pathsLost(cause: Error): void {
    for (const request of this.requests.values()) if (!request.path.usable) request.settle(cause);
  }

  drain(): void {
    for (const request of this.unsent) if (request.path.writable) this.transmit(request);
  }

  private transmit(request: Request): void {
    const { path, sequence, payload } = request;
    this.unsent.delete(request);
    request.sentAt = this.host.clock.now();
    const message = buildEchoRequest(path.remote.family, this.identifier, sequence, payload);
    if (!sendIcmp(path, message)) request.settle(failure('ENOBUFS', request.target));
  }

  private requestOf(header: DataView): Request | undefined {
    const ours = header.getUint16(Icmp.Identifier) === this.identifier;
    return ours ? this.requests.get(header.getUint16(Icmp.Sequence)) : undefined;
  }
}

/** Returns whether `source` may answer a ping on this path. Any host may answer a multicast or broadcast ping. */
function answers({ remote, via }: IpPath, source: IpArrival['source']): boolean {
  return remote.equals(source) || via?.isGroup(remote) === true;
}

function failure(code: ErrorCode, address: string): Error {
  const message = `ping ${code} ${address}: ${FAILURES[code] ?? 'the packet was refused'}`;
  return networkError(code, message, { syscall: 'ping', address });
}
