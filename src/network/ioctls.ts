/** The four ioctls that every interface handles. */
import { constants } from 'node:os';
import {
  type IOReturn,
  kIOReturnBadArgument,
  kIOReturnBusy,
  kIOReturnNoDevice,
  kIOReturnNoMemory,
  kIOReturnNotPermitted,
  kIOReturnNotPrivileged,
  kIOReturnNotReady,
  kIOReturnSuccess,
  kIOReturnUnsupported,
} from '../iokit/IOReturn.js';
import {
  kRequestSetMaxTransferUnit,
  kRequestSetMedium,
  SIOCGIFMEDIA,
  SIOCGIFMTU,
  SIOCSIFMEDIA,
  SIOCSIFMTU,
} from './constants.js';
import type { IONetworkController } from './IONetworkController.js';
import type { IONetworkInterface } from './IONetworkInterface.js';
import { IONetworkMedium, mediaIn } from './IONetworkMedium.js';
import { isValidMtu } from './ifnet.js';

/**
 * The argument of `IONetworkInterface.ioctl`, which also receives the answer. It combines BSD's ifreq and ifmediareq.
 */
export interface InterfaceRequest {
  /** The MTU in bytes. `SIOCSIFMTU` reads it, and `SIOCGIFMTU` writes it. */
  mtu?: number;
  /** The type of the selected medium. `SIOCSIFMEDIA` reads it, and `SIOCGIFMEDIA` writes it. */
  current?: number;
  /** The type of the medium that the link is using. `SIOCGIFMEDIA` writes it. */
  active?: number;
  /** The `kIONetworkLink…` bits of the link. `SIOCGIFMEDIA` writes them. */
  status?: number;
  /** The types of all published media. `SIOCGIFMEDIA` writes them. */
  media?: number[];
}

const { EBUSY, EINVAL, EIO, ENODEV, ENOMEM, EOPNOTSUPP, EPERM } = constants.errno;

const ERRNOS = new Map<IOReturn, number>([
  [kIOReturnSuccess, 0],
  [kIOReturnBadArgument, EINVAL],
  [kIOReturnBusy, EBUSY],
  [kIOReturnNotReady, EBUSY],
  [kIOReturnNoDevice, ENODEV],
  [kIOReturnNoMemory, ENOMEM],
  [kIOReturnNotPermitted, EPERM],
  [kIOReturnNotPrivileged, EPERM],
  [kIOReturnUnsupported, EOPNOTSUPP],
]);

function errnoOf(status: IOReturn): number {
  return ERRNOS.get(status) ?? EIO;
}

function setMtu(netif: IONetworkInterface, mtu: number | undefined): number {
  if (!isValidMtu(mtu)) return EINVAL;
  if (mtu === netif.getMaxTransferUnit()) return 0;
  const status = netif.issueRequest(kRequestSetMaxTransferUnit, mtu);
  // IONetworkController normally updates the interface's MTU, but a driver's own request handler may not have.
  if (status === kIOReturnSuccess) netif.setMaxTransferUnit(mtu);
  return errnoOf(status);
}

function setMedia(netif: IONetworkInterface, controller: IONetworkController, type: number | undefined): number {
  const dictionary = controller.getMediumDictionary();
  if (dictionary === null) return EOPNOTSUPP;
  const medium = type === undefined ? null : IONetworkMedium.getMediumWithType(dictionary, type);
  return medium === null ? EINVAL : errnoOf(netif.issueRequest(kRequestSetMedium, medium));
}

function getMedia(controller: IONetworkController, request: InterfaceRequest): number {
  request.media = mediaIn(controller.getMediumDictionary()).map((medium) => medium.getType());
  request.current = controller.getCurrentMedium()?.getType() ?? 0;
  request.active = controller.getActiveMedium()?.getType() ?? 0;
  request.status = controller.getLinkStatus();
  return 0;
}

/** Performs one of the four ioctl commands, and returns 0 or an errno. */
export function performIoctl(
  netif: IONetworkInterface,
  controller: IONetworkController,
  command: number,
  request: InterfaceRequest | null,
): number {
  if (typeof request !== 'object' || request === null) return EINVAL;
  switch (command) {
    case SIOCGIFMTU:
      request.mtu = netif.getMaxTransferUnit();
      return 0;
    case SIOCSIFMTU:
      return setMtu(netif, request.mtu);
    case SIOCSIFMEDIA:
      return setMedia(netif, controller, request.current);
    case SIOCGIFMEDIA:
      return getMedia(controller, request);
    default:
      return EOPNOTSUPP;
  }
}
