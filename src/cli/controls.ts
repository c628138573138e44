/**
 * The operations that `tapkit impair` and `tapkit flows` perform on a running gateway or bridge. None of them changes
 * an allow or deny rule.
 */
import { invalidValue } from '../base/errors.js';
import type { Bridge } from '../clients/bridge/Bridge.js';
import type { ImpairmentOptions } from '../clients/impairment/options.js';
import { FAULTS } from '../clients/internals.js';
import type { FaultChange } from '../control/protocol.js';
import type { Controls } from '../control/requests.js';
import type { Gateway } from '../gateway/Gateway.js';
import { FLOWS_MATCHING } from '../gateway/internals.js';

/**
 * Returns the impairment options of a request, which may hold any JSON. The gateway and the bridge validate every
 * option except `clock`, so this function rejects that one.
 */
function optionsOf({ impairment }: FaultChange): ImpairmentOptions | null {
  if (impairment !== null && Object.hasOwn(Object(impairment), 'clock'))
    throw invalidValue('clock cannot be set from outside');
  return impairment;
}

export function controlsOfGateway(gateway: Gateway): Controls {
  return {
    impair(change) {
      if (change !== undefined)
        gateway.setImpairment(optionsOf(change), { to: change.to, direction: change.direction });
      return gateway[FAULTS]();
    },
    flows: (reset) =>
      reset === undefined ? gateway.flows() : gateway[FLOWS_MATCHING](reset).filter((flow) => gateway.reset(flow)),
  };
}

export function controlsOfBridge(bridge: Bridge): Controls {
  return {
    impair(change) {
      if (change?.direction !== undefined) {
        throw invalidValue('A bridge takes no --direction; --to PORT impairs only the frames that leave that port');
      }
      if (change !== undefined) bridge.setImpairment(optionsOf(change), { port: change.to });
      return bridge[FAULTS]();
    },
  };
}
