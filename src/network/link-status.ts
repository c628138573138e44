/** What a controller's status and feature bits mean for the data link layer. */
import { Offload } from '../datalink/DataLink.js';
import * as k from './constants.js';

/** Whether a link status means that there is no link. A driver that reports no valid status is taken to have one. */
export function isLinkDown(status: number): boolean {
  return (status & (k.kIONetworkLinkValid | k.kIONetworkLinkActive)) === k.kIONetworkLinkValid;
}

/** The `Offload` bits for a controller's `kIONetworkFeature…` bits. */
export function offloadsOf(features: number): number {
  if (!(features & k.kIONetworkFeaturePartialChecksum)) return 0;
  return (
    Offload.Checksum |
    (features & k.kIONetworkFeatureTSOIPv4 ? Offload.Tcp4 : 0) |
    (features & k.kIONetworkFeatureTSOIPv6 ? Offload.Tcp6 : 0) |
    (features & k.kIONetworkFeatureUDPSegmentation ? Offload.Udp : 0)
  );
}
