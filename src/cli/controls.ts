/** What `tapkit impair` and `tapkit flows` can do to a running gateway or bridge. Nothing here changes a rule. */
import { invalidValue } from '../base/errors.js';
import type { Bridge } from '../clients/bridge/Bridge.js';
import type { ImpairmentOptions } from '../clients/impairment/options.js';
import { FAULTS } from '../clients/internals.js';
import type { FaultChange } from '../control/protocol.js';
import type { Controls } from '../control/requests.js';
import type { Gateway } from '../gateway/Gateway.js';
import { FLOWS_MATCHING } from '../gateway/internals.js';

/** The request may hold any JSON. The gateway and the bridge check all of it but a clock. */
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
