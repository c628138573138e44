/** Finding a running instance, and asking it things. */

import { codedError, codeOf } from '../base/errors.js';
import { controlFolder, isListening, liveSockets } from './folder.js';
import { ask, type FaultChange, type InstanceInfo, ownNamespace, type Request } from './protocol.js';
import type { RegistryNode } from './snapshot.js';

/** A running instance. Each call makes its own connection, so there is nothing to close. */
export class ControlClient {
  constructor(
    readonly path: string,
    readonly info: InstanceInfo,
  ) {}

  registry(plane?: string): Promise<RegistryNode> {
    return this.#ask({ command: 'registry', plane });
  }

  /** What the instance's own `counters` gives. */
  counters<T extends object = Record<string, unknown>>(): Promise<T> {
    return this.#ask({ command: 'counters' });
  }

  /** Makes the change, if there is one, and lists the faults. */
  impair<T>(change?: FaultChange): Promise<T[]> {
    return this.#ask({ command: 'impair', change });
  }

  /** Lists the open flows, or resets and lists those that match a rule. */
  flows<T>(reset?: string): Promise<T[]> {
    return this.#ask({ command: 'flows', reset });
  }

  /** Rejects with ESRCH once the instance has ended. */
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
 * This user's instance that has a device called `name`, or that has this process ID; without a name, any. One in the
 * caller's network namespace comes first. Rejects with ESRCH if there is none, and ENOTUNIQ if there are several.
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
