import { betweenWork } from '../base/dispatch.js';
import { wrongType } from '../base/errors.js';
import type { FlowTable, OpenFlow } from './FlowTable.js';
import type { Judge } from './policy/Judge.js';
import type { Rules } from './policy/Rules.js';
import type { Rule } from './policy/rule.js';
import type { Flow } from './types.js';

/** Ends flows on the user's word. A listener or a tap may give that word from the middle of a flow's own work. */
export class FlowControl {
  /** The open flows by id. It lasts for one run of calls, so that resetting many flows takes one pass over the table. */
  #index: Map<number, OpenFlow> | null = null;

  constructor(
    private readonly table: FlowTable,
    private readonly rules: Rules,
    private readonly judge: Judge,
  ) {}

  /** Returns whether the flow was open. */
  reset(flow: Flow): boolean {
    if (typeof flow?.id !== 'number') throw wrongType('flow', "a flow, from flows() or the 'flow' event", flow);
    const entry = this.#find(flow.id);
    // A copy of a flow will do, but not another gateway's flow with the same id.
    if (entry === undefined || entry.ended || entry.flow.sourcePort !== flow.sourcePort) return false;
    betweenWork(() => entry.end('reset'));
    return true;
  }

  /** A flow through a published port leads to the guest, and is matched by that end. */
  matching(rule: Rule): Flow[] {
    const applies = ({ flow, guestAddress, peerAddress }: OpenFlow) => {
      const address = flow.direction === 'outbound' ? peerAddress : guestAddress;
      return this.rules.matcher({ protocol: flow.protocol, address, port: flow.port })(rule);
    };
    return this.table.open.list().flatMap((entry) => (applies(entry) ? entry.flow : []));
  }

  /** Ends the flows that the rules now deny. A standing refusal ends too, so that its next datagram is judged anew. */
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
