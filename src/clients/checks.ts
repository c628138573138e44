import { codedError, invalidType } from '../base/errors.js';
import { IONetworkInterface } from '../network/public.js';

/** Throws unless a client can attach to `netif`. */
export function checkInterface(netif: unknown): void {
  if (!(netif instanceof IONetworkInterface))
    throw invalidType('Expected an IONetworkInterface, such as card.interface');
  if (netif.isInactive()) throw codedError('ENODEV', `The interface ${netif.name} is closed`);
}
