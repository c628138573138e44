import { addressSettled } from '../../linux/links.js';
import { DeviceCard } from './DeviceCard.js';
import { DEVICE } from './internals.js';
import { checkOptions, type DeviceOptions, hostAddress, type TapOptions } from './options.js';
import { TapController } from './TapController.js';
import { TunController } from './TunController.js';

async function open(controller: TapController, { logger, hostAddresses = [] }: DeviceOptions): Promise<DeviceCard> {
  const card = new DeviceCard(controller, logger);
  const { name, link } = controller[DEVICE];
  // The caller cannot listen for 'error' yet, so a failure of the device rejects this call instead.
  const ignore = () => {};
  card.on('error', ignore);
  try {
    if (link.up) for (const address of hostAddresses) await addressSettled(link.index, hostAddress(address));
    if (controller.failure !== null) throw controller.failure;
  } catch (error) {
    await card.close();
    throw error;
  }
  logger?.info({ device: name, io: card.backEnd, offload: card.offload }, 'device open');
  return card.off('error', ignore);
}

/**
 * Opens a TAP device, which carries Ethernet frames, and creates the device if it does not exist. The promise resolves
 * when traffic can flow. Creating or configuring a device needs CAP_NET_ADMIN.
 *
 * If the device already existed, tapkit restores its MTU, queue length, link state, carrier, addresses, offloads and
 * flags when the process's last card on it closes. A device that is in another namespace by then gets back only its
 * offloads and carrier. tapkit preserves the owner's configuration while it does so:
 *
 * - Addresses, routes and permanent neighbours that Linux deletes as a side effect are added again at once, except for
 *   a route that needs one of tapkit's addresses.
 * - If tapkit's MTU changed the MTU of a stacked link or an IPv6 route, or the link's IPv6 sysctls, those are restored.
 * - An MTU or a queue length that someone else set while the device was open is kept.
 * - A link that tapkit brought up stays up if someone has added routes to it.
 * - An original MTU below 1280 is not restored if someone has configured IPv6 on the link since.
 *
 * @throws `ENOENT` or `EACCES` if /dev/net/tun cannot be opened, `EPERM` without privilege, `EBUSY` if the device is in
 * use, `EEXIST` or `ENODEV` if the device does not fit `mode`, `ENOTSUP` on systems other than Linux,
 * `ERR_ADDON_MISSING` if the addon does not load, and `ERR_INVALID_ARG_VALUE` or `ERR_OUT_OF_RANGE` for a bad option.
 */
export async function openTap(options: TapOptions = {}): Promise<DeviceCard> {
  checkOptions(options, 'tap');
  return open(new TapController(options), options);
}

/**
 * Opens a TUN device, which carries IP packets without an Ethernet header. In every other way, including its errors, it
 * works like {@link openTap}.
 */
export async function openTun(options: DeviceOptions = {}): Promise<DeviceCard> {
  checkOptions(options, 'tun');
  return open(new TunController(options), options);
}
