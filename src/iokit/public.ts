export { gIOCatalogue, type IOCatalogue } from './IOCatalogue.js';
export { IOCommandGate, type IOCommandGateAction } from './IOCommandGate.js';
export { IOEventSource, type IOEventSourceAction } from './IOEventSource.js';
export { type IOInterruptEventAction, IOInterruptEventSource } from './IOInterruptEventSource.js';
export {
  kIOMessageServiceIsRequestingClose,
  kIOMessageServiceIsTerminated,
} from './IOMessage.js';
export { IONotifier } from './IONotifier.js';
export {
  IOPMAckImplied,
  type IOPMPowerFlags,
  type IOPMPowerState,
  kIOPMDeviceUsable,
  kIOPMNotPowerManaged,
  kIOPMPowerOn,
} from './IOPM.js';
export { IORegistryEntry } from './IORegistryEntry.js';
export { gIOServicePlane, IORegistryPlane, kIOServicePlane } from './IORegistryPlane.js';
export {
  type IOReturn,
  kIOReturnAborted,
  kIOReturnBadArgument,
  kIOReturnBusy,
  kIOReturnCannotLock,
  kIOReturnError,
  kIOReturnExclusiveAccess,
  kIOReturnInternalError,
  kIOReturnInvalid,
  kIOReturnIOError,
  kIOReturnNoDevice,
  kIOReturnNoMedia,
  kIOReturnNoMemory,
  kIOReturnNoPower,
  kIOReturnNoResources,
  kIOReturnNoSpace,
  kIOReturnNotAligned,
  kIOReturnNotAttached,
  kIOReturnNotFound,
  kIOReturnNotOpen,
  kIOReturnNotPermitted,
  kIOReturnNotPrivileged,
  kIOReturnNotReadable,
  kIOReturnNotReady,
  kIOReturnNotWritable,
  kIOReturnOffline,
  kIOReturnOverrun,
  kIOReturnStillOpen,
  kIOReturnSuccess,
  kIOReturnTimeout,
  kIOReturnUnderrun,
  kIOReturnUnsupported,
} from './IOReturn.js';
export {
  type IOOptionBits,
  type IOProbeResult,
  IOService,
  type IOUserClientResult,
  kIOServiceRequired,
  kIOServiceSeize,
  kIOServiceSynchronous,
} from './IOService.js';
export {
  gIOFirstMatchNotification,
  gIOFirstPublishNotification,
  gIOMatchedNotification,
  gIOPublishNotification,
  gIOTerminatedNotification,
  type IONotificationType,
  type IOServiceMatchingNotificationHandler,
} from './IOServiceNotifier.js';
export {
  type IOTimerEventAction,
  IOTimerEventSource,
  kMicrosecondScale,
  kMillisecondScale,
  kNanosecondScale,
  kSecondScale,
} from './IOTimerEventSource.js';
export { IOUserClient } from './IOUserClient.js';
export { IOWorkLoop } from './IOWorkLoop.js';
export {
  kIOBSDNameKey,
  kIOClassKey,
  kIODefaultMatchCategoryKey,
  kIOKitDiagnosticsKey,
  kIOLocationMatchKey,
  kIOMatchCategoryKey,
  kIONameMatchKey,
  kIOParentMatchKey,
  kIOPathMatchKey,
  kIOProbeScoreKey,
  kIOPropertyMatchKey,
  kIOProviderClassKey,
  kIORegistryPlanesKey,
} from './keys.js';
export type { IORegistryAlias, IORegistryPathMatch } from './paths.js';
export type { IODriverClass } from './probing.js';
