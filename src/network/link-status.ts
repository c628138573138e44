/** What a controller's status and feature bits mean for the data link layer. */
import { Offload } from '../datalink/DataLink.js';
import * as k from './constants.js';

/** Whether a link status means that there is no link. A driver that reports no valid status is taken to have one. */
export function isLinkDown(status: number): boolean {
  return (status & (k.kIONetworkLinkValid | k.kIONetworkLinkActive)) === k.kIONetworkLinkValid;
}

/** The `Offload` bits for a controller's `kIONetworkFeature…` bits. */
export function offloadsOf(features: number): number {
  return features & Offload.Checksum ? features & Offload.All : 0;
}
