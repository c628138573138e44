/** What a running instance answers to each control request. */

import { wholeNumber } from '../base/checks.js';
import { codedError, invalidValue } from '../base/errors.js';
import {
  type IOReturn,
  kIOReturnBadArgument,
  kIOReturnNotFound,
  kIOReturnNotReadable,
  kIOReturnNotWritable,
  kIOReturnSuccess,
  kIOReturnUnsupported,
} from '../iokit/IOReturn.js';
import { stringFromReturn } from '../iokit/return-names.js';
import { kIONUCType } from '../network/constants.js';
import { IONetworkStack } from '../network/IONetworkStack.js';
import type { IONetworkUserClient } from '../network/IONetworkUserClient.js';
import { type DataAddress, type InstanceInfo, ownNamespace, type Request } from './protocol.js';
import { snapshotRegistry } from './snapshot.js';

export interface InstanceSource {
  /** The device names by which `findInstance` finds this process. */
  names: readonly string[];
  /** What `tapkit stats` shows, as plain JSON. */
  counters(): object;
}

const CODES = new Map<IOReturn, string>([
  [kIOReturnBadArgument, 'EINVAL'],
  [kIOReturnNotFound, 'ENOENT'],
  [kIOReturnNotReadable, 'EACCES'],
  [kIOReturnNotWritable, 'EACCES'],
  [kIOReturnUnsupported, 'EOPNOTSUPP'],
]);

function requireText(name: string, value: unknown): string {
  if (typeof value !== 'string') throw invalidValue(`${name} must be a string`);
  return value;
}

/** Opens a user client for one access, and throws unless that succeeds. */
function access(
  request: Request & DataAddress,
  use: (client: IONetworkUserClient, key: string, offset: number) => IOReturn,
): void {
  const [name, key] = [requireText('interface', request.interface), requireText('key', request.key)];
  const offset = wholeNumber('offset', request.offset ?? 0, 0, 0xffffffff);
  const netif = IONetworkStack.getInterfaces().find((candidate) => candidate.name === name);
  const client = netif?.newUserClient(null, null, kIONUCType).handler;
  if (!client) throw codedError('ENODEV', `This instance has no interface ${name} that can be opened`);
  try {
    const result = use(client, key, offset);
    if (result === kIOReturnSuccess) return;
    throw codedError(
      CODES.get(result) ?? 'EIO',
      `Cannot ${request.command} ${key} of ${name}: ${stringFromReturn(result)}`,
    );
  } finally {
    client.clientClose();
    client.release();
  }
}

function read(request: Request & DataAddress): string {
  let base64 = '';
  access(request, (client, key, offset) => {
    const { result, bytes } = client.readNetworkData(key, offset);
    base64 = Buffer.from(bytes).toString('base64');
    return result;
  });
  return base64;
}

/** `request` comes from outside, and may be any JSON. */
export function answerRequest(source: InstanceSource, request: Request | null): unknown {
  switch (request?.command) {
    case 'info':
      return { pid: process.pid, names: [...source.names], namespace: ownNamespace() } satisfies InstanceInfo;
    case 'counters':
      return source.counters();
    case 'registry':
      return snapshotRegistry(request.plane);
    case 'read':
      return read(request);
    case 'write': {
      const bytes = Buffer.from(requireText('bytes', request.bytes), 'base64');
      return access(request, (client, key, offset) => client.writeNetworkData(key, bytes, offset));
    }
    case 'reset':
      return access(request, (client, key) => client.resetNetworkData(key));
    default:
      throw invalidValue('Unknown control request; are both ends the same version of tapkit?');
  }
}
