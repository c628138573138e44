import { inspect } from 'node:util';
import { wholeNumber } from '../../base/checks.js';
import type { Clock } from '../../base/clock.js';
import { invalidValue } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import type { TcpSocket } from '../../sockets/public.js';
import { LOOPBACK } from '../../wire/addresses.js';
import { IpAddress } from '../../wire/IpAddress.js';
import { Timeout } from '../limits.js';
import type { Flow, FlowPolicy, GatewayOptions } from '../types.js';
import type { Rules } from './Rules.js';

/** The destination of a flow that was allowed or redirected. */
export interface Target {
  readonly verdict: 'allowed' | 'redirected';
  /** The address that the guest asked for, or that the policy redirected the flow to. */
  readonly wanted: IpAddress;
  /**
   * The address that the host socket connects to. For example, it is 127.0.0.1 if `wanted` is the gateway's address.
   */
  readonly address: IpAddress;
  readonly port: number;
  /** The address to try next if `address` refuses the connection. */
  readonly fallback?: IpAddress;
}

export interface Denial {
  readonly verdict: 'denied';
  readonly reason: string;
  readonly rule?: string;
}

/**
 * The decision on a flow. `rule` is the text of the `deny` rule that stopped it, or the `allow` rule that let it pass.
 */
export type Ruling = { readonly rule?: string } & (
  | Target
  | Denial
  | { readonly verdict: 'served'; serve(socket: TcpSocket): unknown }
);

const denied = (reason: string, rule?: string): Denial => ({ verdict: 'denied', reason, rule });

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null)?.then === 'function';
}

/** Decides outbound flows, first by the rules and then by the user's policy function. */
export class Judge {
  readonly #policy: FlowPolicy | undefined;
  readonly #timeout: number;

  constructor(
    private readonly rules: Rules,
    { policy, policyTimeout = Timeout.Policy }: GatewayOptions,
    private readonly clock: Clock,
    private readonly logger: Logger,
  ) {
    this.#policy = policy;
    this.#timeout = policyTimeout;
  }

  /**
   * Decides a flow and calls `done` exactly once. The call is synchronous unless the policy returns a promise. `asked`
   * is the parsed form of `flow.address`.
   */
  decide(flow: Flow, asked: IpAddress, done: (ruling: Ruling) => void): void {
    const { allowed, rule } = this.rules.judge({ protocol: flow.protocol, address: asked, port: flow.port });
    if (!allowed) done(denied('rule', rule));
    else if (rule === undefined) this.#askPolicy(flow, asked, done);
    else this.#askPolicy(flow, asked, (ruling) => done(ruling.verdict === 'denied' ? ruling : { ...ruling, rule }));
  }

  /**
   * Checks an open flow against the current rules, without asking the policy again. Returns the denial, or null if the
   * flow may continue.
   */
  reconsider(flow: Flow, asked: IpAddress, ruling: Ruling | null): Denial | null {
    const { protocol, port } = flow;
    const { allowed, rule } = this.rules.judge({ protocol, address: asked, port });
    if (!allowed) return denied('rule', rule);
    if (ruling?.verdict !== 'allowed' && ruling?.verdict !== 'redirected') return null;
    const again = this.#target(flow, asked, ruling.wanted, ruling.port);
    return again.verdict === 'denied' ? again : null;
  }

  /** Logs an error of the policy or of its `serve` function, and returns the resulting denial. */
  failed(flow: Flow, error: unknown): Ruling {
    const message = error instanceof Error ? error.message : inspect(error);
    this.logger.warn({ flow, error: message }, 'The policy failed, so the flow is denied');
    return denied('policyFailed');
  }

  #askPolicy(flow: Flow, asked: IpAddress, done: (ruling: Ruling) => void): void {
    const policy = this.#policy;
    let decision: unknown = true;
    let promise: Promise<unknown> | null = null;
    try {
      if (policy !== undefined) decision = policy(flow);
      if (isThenable(decision)) promise = Promise.resolve(decision);
    } catch (error) {
      done(this.failed(flow, error));
      return;
    }
    if (promise === null) {
      done(this.#interpret(flow, asked, decision));
      return;
    }
    const timer = this.clock.createTimer(() => done(denied('policyTimeout')), { background: true });
    const settle = (rule: () => Ruling) => {
      if (!timer.armed) return;
      timer.cancel();
      done(rule());
    };
    timer.arm(this.#timeout);
    promise.then(
      (value) => settle(() => this.#interpret(flow, asked, value)),
      (error) => settle(() => this.failed(flow, error)),
    );
  }

  #interpret(flow: Flow, asked: IpAddress, decision: unknown): Ruling {
    if (!decision) return denied('policy');
    try {
      return decision === true ? this.#target(flow, asked, asked, flow.port) : this.#follow(flow, asked, decision);
    } catch (error) {
      return this.failed(flow, error);
    }
  }

  /** Turns a policy's `{ address, port }` or `{ serve }` into a ruling, and throws for any other value. */
  #follow(flow: Flow, asked: IpAddress, decision: unknown): Ruling {
    const { serve, address, port, ...rest } = decision as { serve?: unknown; address?: string; port?: number };
    if (typeof serve === 'function' && flow.protocol === 'tcp') {
      return { verdict: 'served', serve: (socket) => serve.call(decision, socket) };
    }
    if (serve !== undefined || (address ?? port) === undefined || Object.keys(rest).length > 0) {
      throw invalidValue(
        `A policy returns a boolean, { address, port } or, for TCP, { serve }; not ${inspect(decision)}`,
      );
    }
    const to = port === undefined || flow.protocol === 'icmp' ? flow.port : wholeNumber('port', port, 1, 0xffff);
    return this.#target(flow, asked, address === undefined ? asked : IpAddress.parse(address), to);
  }

  /**
   * Checks the destination that a flow is to reach. A policy may redirect a flow to a restricted address. Returning the
   * address that the guest asked for does not count as such a redirection, so the restriction then still applies.
   */
  #target(flow: Flow, asked: IpAddress, to: IpAddress, port: number): Ruling {
    const chosen = !to.equals(asked);
    const redirected = chosen || port !== flow.port;
    const request = { protocol: flow.protocol, address: to, port };
    const denier = redirected ? this.rules.denierOf(request) : undefined;
    const isGroup = redirected && this.rules.isGroup(this.rules.dialled(to));
    if (denier !== undefined || isGroup) return denied('rule', denier);
    const address = chosen ? this.rules.dialled(to) : this.rules.resolve(request);
    if (address === null) return denied('restricted');
    // A server on the host machine's `localhost` may listen only on ::1. Only the command's 127.0.0.1 is forwarded, so
    // the gateway tries ::1 on the command's behalf.
    const mayFallBack = !redirected && this.rules.isHostPort(request);
    const fallback =
      mayFallBack && !this.rules.denierOf({ ...request, address: LOOPBACK[6] }) ? LOOPBACK[6] : undefined;
    return { verdict: redirected ? 'redirected' : 'allowed', wanted: to, address, port, fallback };
  }
}
