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

/** Opens a TAP device, which carries Ethernet frames. It resolves when traffic can flow. */
export async function openTap(options: TapOptions = {}): Promise<DeviceCard> {
  checkOptions(options, 'tap');
  return open(new TapController(options), options);
}

/** Opens a TUN device, which carries IP packets. It resolves when traffic can flow. */
export async function openTun(options: DeviceOptions = {}): Promise<DeviceCard> {
  checkOptions(options, 'tun');
  return open(new TunController(options), options);
}
