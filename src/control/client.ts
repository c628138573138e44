/** The client of the control socket. It finds a running tapkit instance, and sends requests to it. */

import { codedError, codeOf } from '../base/errors.js';
import { controlFolder, isListening, liveSockets } from './folder.js';
import { ask, type FaultChange, type InstanceInfo, ownNamespace, type Request } from './protocol.js';
import type { RegistryNode } from './snapshot.js';

/** A client for one running instance. Each request opens its own connection, so there is nothing to close. */
export class ControlClient {
  constructor(
    readonly path: string,
    readonly info: InstanceInfo,
  ) {}

  registry(plane?: string): Promise<RegistryNode> {
    return this.#ask({ command: 'registry', plane });
  }

  /** Resolves to the instance's counters, which `tapkit stats` shows. */
  counters<T extends object = Record<string, unknown>>(): Promise<T> {
    return this.#ask({ command: 'counters' });
  }

  /** Applies `change`, if it is given, and resolves to the faults that are then set. */
  impair<T>(change?: FaultChange): Promise<T[]> {
    return this.#ask({ command: 'impair', change });
  }

  /** Resolves to the open flows. Given a rule as `reset`, it resets the matching flows and resolves to only those. */
  flows<T>(reset?: string): Promise<T[]> {
    return this.#ask({ command: 'flows', reset });
  }

  /** Sends a request, and resolves to the answer. Rejects with ESRCH if the instance has exited. */
  #ask<T>(request: Request): Promise<T> {
    return ask<T>(this.path, request).catch(async (error) => {
      const hungUp = ['ENOENT', 'ECONNREFUSED', 'ECONNRESET', 'EPIPE'].includes(codeOf(error));
      if (!hungUp || (await isListening(this.path))) throw error;
      throw codedError('ESRCH', `The tapkit instance with process ID ${this.info.pid} has ended`);
    });
  }
}

async function probe(path: string): Promise<ControlClient | null> {
  try {
    return new ControlClient(path, await ask<InstanceInfo>(path, { command: 'info' }));
  } catch {
    return null;
  }
}

function describe(instances: ControlClient[]): string {
  return instances
    .map(({ info }) => `\n  ${info.pid}: ${info.names.join(', ')} in ${info.namespace ?? 'an unknown namespace'}`)
    .join('');
}

/**
 * Finds a running instance of this user. `name` is the name of one of its devices, the `--name` of a run, or its
 * process ID; without `name`, every instance matches. A match in the caller's network namespace is preferred to matches
 * elsewhere. Rejects with ESRCH if nothing matches, and with ENOTUNIQ and a list of the candidates if several remain.
 */
export async function findInstance(name?: string): Promise<ControlClient> {
  const folder = controlFolder();
  const paths = await liveSockets(folder);
  const running = (await Promise.all(paths.map(probe))).filter((instance) => instance !== null);
  const matches = running.filter(({ info }) => name === undefined || [...info.names, `${info.pid}`].includes(name));
  const near = matches.filter(({ info }) => info.namespace === ownNamespace());
  const best = near.length > 0 ? near : matches;
  if (best.length === 1) return best[0];

  if (best.length > 1) {
    const what = name === undefined ? 'are running' : `have the name ${name}`;
    throw codedError('ENOTUNIQ', `Several instances ${what}; choose one by its name or process ID:${describe(best)}`);
  }
  const silent = paths.length - running.length;
  const lack = name === undefined ? 'No tapkit instance of this user is running' : `No tapkit instance has ${name}`;
  const note = silent > 0 ? ` (${silent} in ${folder} did not answer)` : '';
  const remedy =
    running.length > 0
      ? `these are running:${describe(running)}`
      : 'start one with "tapkit up", or with "tapkit run --name NAME"';
  throw codedError('ESRCH', `${lack}${note}; ${remedy}`);
}
