import { createStreamCard } from '../../drivers/stream/StreamCard.js';
import { openTap } from '../../drivers/tap/open.js';
import { openUdp } from '../../drivers/udp/UdpCard.js';
import { type DeviceFlags, deviceOptions } from '../flags/common.js';
import type { Card, Instance } from '../Instance.js';
import { connectToPeer, listenForPeers } from './peers.js';
import type { PortSpec } from './spec.js';

/** Opens the card for a PORT argument, and adds it to the instance. `hostAddresses` applies only to a TAP device. */
export async function openPort(
  instance: Instance,
  spec: PortSpec,
  flags: DeviceFlags,
  hostAddresses?: string[],
): Promise<Card> {
  const { logger } = instance.output;
  const { mtu, offload, io, busyPoll } = flags;
  if (spec.kind === 'tap')
    return instance.addCard(await openTap({ ...deviceOptions(flags), name: spec.text, hostAddresses, logger }));
  if (spec.kind === 'udp')
    return instance.addCard(await openUdp({ ...spec.options, mtu, offload, io, busyPoll, logger }));
  const card = instance.addCard(createStreamCard(null, { mtu, logger }));
  await (spec.listen ? listenForPeers : connectToPeer)(card, spec.address, spec.text);
  return card;
}
