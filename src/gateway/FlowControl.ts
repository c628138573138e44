import { betweenWork } from '../base/dispatch.js';
import { wrongType } from '../base/errors.js';
import type { FlowTable, OpenFlow } from './FlowTable.js';
import type { Judge } from './policy/Judge.js';
import type { Rules } from './policy/Rules.js';
import type { Rule } from './policy/rule.js';
import type { Flow } from './types.js';

/**
 * Finds and ends flows for `gateway.reset()`, `gateway.setRules()` and `tapkit flows`. An event listener or a packet
 * tap may make those calls while a flow is being updated, so flows are ended through `betweenWork`.
 */
export class FlowControl {
  /** The open flows by id. It is kept until the next microtask, so that resetting many flows scans the table once. */
  #index: Map<number, OpenFlow> | null = null;

  constructor(
    private readonly table: FlowTable,
    private readonly rules: Rules,
    private readonly judge: Judge,
  ) {}

  /** Ends a flow with the reason `reset`. Returns whether the flow was open. */
  reset(flow: Flow): boolean {
    if (typeof flow?.id !== 'number') throw wrongType('flow', "a flow, from flows() or the 'flow' event", flow);
    const entry = this.#find(flow.id);
    // A copy of a flow is accepted. Comparing the source port rejects another gateway's flow that has the same id.
    if (entry === undefined || entry.ended || entry.flow.sourcePort !== flow.sourcePort) return false;
    betweenWork(() => entry.end('reset'));
    return true;
  }

  /** Lists the open flows whose destination matches `rule`. The destination of an inbound flow is the guest. */
  matching(rule: Rule): Flow[] {
    const applies = ({ flow, guestAddress, peerAddress }: OpenFlow) => {
      const address = flow.direction === 'outbound' ? peerAddress : guestAddress;
      return this.rules.matcher({ protocol: flow.protocol, address, port: flow.port })(rule);
    };
    return this.table.open.list().flatMap((entry) => (applies(entry) ? entry.flow : []));
  }

  /**
   * Ends the outbound flows that the current rules deny. It also ends the datagram flows that were refused earlier, so
   * that their next datagram is decided under the current rules.
   */
  enforceRules(): void {
    betweenWork(() => {
      for (const entry of this.table.open.list()) {
        if (entry.ended || entry.flow.direction === 'inbound') continue;
        const { flow, peerAddress, ruling } = entry;
        const denial = ruling?.verdict === 'denied' ? ruling : this.judge.reconsider(flow, peerAddress, ruling);
        if (denial === null) continue;
        entry.ruling = denial;
        entry.end(denial.reason);
      }
    });
  }

  #find(id: number): OpenFlow | undefined {
    if (this.#index?.has(id)) return this.#index.get(id);
    this.#index = new Map(this.table.open.list().map((entry) => [entry.flow.id, entry]));
    queueMicrotask(() => {
      this.#index = null;
    });
    return this.#index.get(id);
  }
}
