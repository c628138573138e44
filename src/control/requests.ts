/** Computes a running instance's answer to each control request. */
import { codedError, invalidValue } from '../base/errors.js';
import { type FaultChange, type InstanceInfo, ownNamespace, type Request } from './protocol.js';
import { snapshotRegistry } from './snapshot.js';

/**
 * The operations that a client may perform on an instance. There is deliberately none that changes allow or deny rules,
 * because the command under `tapkit run` can reach the control socket of its own gateway.
 */
export interface Controls {
  /** Applies `change`, if it is given, and returns the faults that are then set. */
  impair?(change: FaultChange | undefined): object[];
  /** Returns the open flows. Given a rule as `reset`, it resets the matching flows and returns only those. */
  flows?(reset: string | undefined): object[];
}

export interface InstanceSource {
  /** The names by which `findInstance` finds this process. */
  names: readonly string[];
  /** Returns the counters that `tapkit stats` shows, as plain JSON. */
  counters(): object;
  controls?(): Controls;
}

function lacking(what: string, commands: string): never {
  throw codedError('EOPNOTSUPP', `This instance has no ${what}; only ${commands} have them`);
}

/** Returns the answer to a request, or throws. `request` comes from another process, so it may be any JSON value. */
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
