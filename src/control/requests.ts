/** What a running instance answers to each control request. */
import { codedError, invalidValue } from '../base/errors.js';
import { type FaultChange, type InstanceInfo, ownNamespace, type Request } from './protocol.js';
import { snapshotRegistry } from './snapshot.js';

/** What may be done to an instance. A command can reach its own gateway's socket, so changing rules is not among it. */
export interface Controls {
  /** Makes the change, if there is one, and lists the faults. */
  impair?(change: FaultChange | undefined): object[];
  /** Lists the open flows, or resets and lists those that match a rule. */
  flows?(reset: string | undefined): object[];
}

export interface InstanceSource {
  /** The names by which `findInstance` finds this process. */
  names: readonly string[];
  /** What `tapkit stats` shows, as plain JSON. */
  counters(): object;
  controls?(): Controls;
}

function lacking(what: string, commands: string): never {
  throw codedError('EOPNOTSUPP', `This instance has no ${what}; only ${commands} have them`);
}

/** `request` comes from outside, and may be any JSON. */
export function answerRequest(source: InstanceSource, request: Request | null): unknown {
  const { impair, flows } = source.controls?.() ?? {};
  switch (request?.command) {
    case 'info':
      return { pid: process.pid, names: [...source.names], namespace: ownNamespace() } satisfies InstanceInfo;
    case 'counters':
      return source.counters();
    case 'registry':
      return snapshotRegistry(request.plane);
    case 'impair':
      return impair?.(request.change ?? undefined) ?? lacking('faults', '`run`, `gateway` and `bridge`');
    case 'flows':
      return flows?.(request.reset) ?? lacking('flows', '`run` and `gateway`');
    default:
      throw invalidValue('Unknown control request; are both ends the same version of tapkit?');
  }
}
