import { wholeNumber } from '../../base/checks.js';
import type { Clock } from '../../base/clock.js';
import { invalidValue } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { type OptionNames, warnOfUnknownOptions } from '../../base/options.js';
import { Mtu } from '../../network/ifnet.js';
import { type NetworkCard, startController } from '../../network/NetworkCard.js';
import { PairController } from './PairController.js';

export interface PairOptions {
  /** From 68 to 65521. Default 1500. */
  mtu?: number;
  /** Checksum and segmentation offloads, for both ends or for each. Default true. */
  offload?: boolean | readonly [boolean, boolean];
  /** `ip` is a link without a media header, like TUN. Default `ethernet`. */
  type?: 'ethernet' | 'ip';
  clock?: Clock;
  logger?: Logger;
}

const OPTIONS: OptionNames<PairOptions> = { mtu: true, offload: true, type: true, clock: true, logger: true };

/** Two cards joined by a cable in memory. They need no privilege. Closing one takes the other's link down. */
export function createPair(options: PairOptions = {}): [NetworkCard, NetworkCard] {
  warnOfUnknownOptions('A pair', options, OPTIONS);
  const { mtu = Mtu.Default, offload = true, type = 'ethernet', clock, logger } = options;
  const offloads = typeof offload === 'boolean' ? [offload, offload] : offload;
  wholeNumber('mtu', mtu, Mtu.Least, Mtu.Most);
  if (type !== 'ethernet' && type !== 'ip') throw invalidValue(`type must be "ethernet" or "ip", not ${String(type)}`);
  if (!Array.isArray(offloads) || offloads.length !== 2 || offloads.some((on) => typeof on !== 'boolean')) {
    throw invalidValue('offload must be a boolean, or a pair of them');
  }
  const first = new PairController({ mtu, type, offload: offloads[0] });
  const second = new PairController({ mtu, type, offload: offloads[1] }, first);
  return [startController(first, { clock, logger }), startController(second, { clock, logger })];
}
