/** Translates a controller's link status and feature bits for the data link layer. */
import { Offload } from '../datalink/DataLink.js';
import * as k from './constants.js';

/** Whether a link status means that the link is down. Without `kIONetworkLinkValid`, the link counts as up. */
export function isLinkDown(status: number): boolean {
  return (status & (k.kIONetworkLinkValid | k.kIONetworkLinkActive)) === k.kIONetworkLinkValid;
}

/** Returns the `Offload` bits for a controller's `kIONetworkFeature…` bits. Segmentation requires checksum offload. */
export function offloadsOf(features: number): number {
  return features & Offload.Checksum ? features & Offload.All : 0;
}
