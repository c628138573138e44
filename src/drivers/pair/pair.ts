import { wholeNumber } from '../../base/checks.js';
import type { Clock } from '../../base/clock.js';
import { invalidValue } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { type OptionNames, warnOfUnknownOptions } from '../../base/options.js';
import { Mtu } from '../../network/ifnet.js';
import { type NetworkCard, startController } from '../../network/NetworkCard.js';
import { PairController } from './PairController.js';

/** The options of {@link createPair}. */
export interface PairOptions {
  /**
   * The MTU of both cards in bytes, from 68 to 65521.
   * @defaultValue 1500
   */
  mtu?: number;
  /**
   * Whether the cards support checksum and segmentation offloads. Give one value for both cards, or one for each. A
   * card without offloads receives only frames that fit the MTU and have complete checksums.
   * @defaultValue true
   */
  offload?: boolean | readonly [boolean, boolean];
  /**
   * What the cards carry: `ethernet` for Ethernet frames, or `ip` for bare IP packets, as on a TUN device.
   * @defaultValue `'ethernet'`
   */
  type?: 'ethernet' | 'ip';
  /**
   * The clock that drives the timers of both cards' work loops.
   * @defaultValue The system clock.
   */
  clock?: Clock;
  /**
   * A pino-compatible logger for the cards' diagnostic messages.
   * @defaultValue Nothing is logged.
   */
  logger?: Logger;
}

const OPTIONS: OptionNames<PairOptions> = { mtu: true, offload: true, type: true, clock: true, logger: true };

/**
 * Creates two cards that are connected in memory, as if by a cable. They need no privilege, no addon and no Linux.
 * Closing one card takes the other's link down. Each direction holds 256 packets in transit, and 1,024 more in the
 * sender's output queue.
 *
 * @throws `ERR_INVALID_ARG_VALUE` or `ERR_OUT_OF_RANGE` if an option is invalid.
 */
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
