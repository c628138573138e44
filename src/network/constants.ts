/** The constants of the networking classes. The medium types are in media-types.ts. */

export const kIONetworkDataAccessTypeRead = 0x01;
export const kIONetworkDataAccessTypeWrite = 0x02;
export const kIONetworkDataAccessTypeReset = 0x04;
export const kIONetworkDataAccessTypeSerialize = 0x08;
export const kIONetworkDataAccessTypeMask = 0xff;
export const kIONetworkDataBasicAccessTypes = 0x09;
export const kIONetworkDataBufferTypeInternal = 0;
export const kIONetworkDataBufferTypeExternal = 1;
export const kIONetworkDataBufferTypeNone = 2;
export const kIONetworkDataAccessTypes = 'Access Types';
export const kIONetworkDataSize = 'Size';
export const kIONetworkDataBytes = 'Data';

export const kIONetworkStatsKey = 'IONetworkStatsKey';
export const kIOOutputQueueStatsKey = 'IOOutputQueueStatsKey';
export const kIOEthernetStatsKey = 'IOEthernetStatsKey';

// The result of an output handler combines a status for the packet with an action for the queue.
export const kIOOQReturnStatusMask = 0x00ff;
export const kIOOQReturnStatusSuccess = 0;
export const kIOOQReturnStatusDropped = 1;
export const kIOOQReturnStatusRetry = 2;
export const kIOOQReturnActionMask = 0xff00;
export const kIOOQReturnActionNone = 0;
export const kIOOQReturnActionStall = 0x0100;
/** The driver has accepted the packet, and is responsible for freeing it. */
export const kIOOQReturnSuccess = 0;
/** The driver freed the packet without sending it. */
export const kIOOQReturnDropped = 1;
/** The driver is busy. The output queue keeps the packet, and sends nothing until the driver calls `service`. */
export const kIOOQReturnStall = 0x0102;

export const kIOOQStateStopped = 0;
export const kIOOQStateRunning = 1;
export const kIOOQStateStalled = 2;

// Requests from an interface to its controller. Each takes the argument of the corresponding method, if it has one,
// followed by an `IORequestReply` if it has an answer. The numeric values are tapkit's own, not Apple's.
export const kRequestEnable = 1;
export const kRequestDisable = 2;
export const kRequestSetMaxTransferUnit = 3;
export const kRequestSetMedium = 4;
export const kRequestGetPacketFilters = 5;
export const kRequestEnablePacketFilters = 6;
export const kRequestSetMulticastList = 7;
export const kRequestGetControllerIndex = 8;
export const kRequestPerformDiagnostics = 9;
export const kRequestSetOutputQueueCapacity = 10;
export const kRequestGetOutputQueueCapacity = 11;
export const kRequestGetOutputQueueSize = 12;
export const kRequestFlushOutputQueue = 13;
export const kRequestPublishParameters = 14;

export const kIOPacketFilterUnicast = 0x1;
export const kIOPacketFilterBroadcast = 0x2;
export const kIOPacketFilterMulticast = 0x10;
export const kIOPacketFilterMulticastAll = 0x20;
export const kIOPacketFilterPromiscuous = 0x100;
export const kIOPacketFilterPromiscuousAll = 0x200;
export const kIONetworkFilterGroup = 'IONetworkFilterGroup';

export const kIONetworkLinkValid = 0x1;
export const kIONetworkLinkActive = 0x2;
/** A driver may report this bit. It is published in the registry and has no other effect. */
export const kIONetworkLinkNoNetworkChange = 0x4;

/** A driver may report this bit. It is published in the registry and has no other effect. */
export const kIONetworkFeatureNoBSDWait = 0x1;
/** A driver may report this bit. It is published in the registry and has no other effect. */
export const kIONetworkFeatureHardwareVlan = 0x2;
/** A driver may report this bit. It is published in the registry and has no other effect. */
export const kIONetworkFeatureSoftwareVlan = 0x4;
/** A driver may report this bit. It is published in the registry and has no other effect. */
export const kIONetworkFeatureMultiPages = 0x8;
/** The device segments TCP over IPv4 (TSO). The bit has effect only with `kIONetworkFeaturePartialChecksum`. */
export const kIONetworkFeatureTSOIPv4 = 0x10;
/** The device segments TCP over IPv6 (TSO). The bit has effect only with `kIONetworkFeaturePartialChecksum`. */
export const kIONetworkFeatureTSOIPv6 = 0x20;
/** The device completes partial checksums. This bit is not in Apple's API. */
export const kIONetworkFeaturePartialChecksum = 0x10000;
/**
 * The device segments UDP over IPv4 and IPv6. The bit has effect only with `kIONetworkFeaturePartialChecksum`, and is
 * not in Apple's API.
 */
export const kIONetworkFeatureUDPSegmentation = 0x20000;

export const kIONetworkInterfaceRegisteredState = 0x1;
export const kIONetworkInterfaceOpenedState = 0x2;
export const kIONetworkInterfaceDisabledState = 0x4;
export const kStateUnregistered = 0;
export const kStateRegistered = 1;

/** A property of the controller other than its link has changed, such as its media or its MAC address. */
export const kIONetworkEventTypeDLIL = 0xff000001;
export const kIONetworkEventTypeLinkUp = 0xff000002;
export const kIONetworkEventTypeLinkDown = 0xff000003;
export const kIONetworkEventWakeOnLANSupportChanged = 0xff000004;
export const kIONetworkEventTypeLinkSpeedChange = 0xff000005;

/** An option of `inputPacket`: queue the packet until `flushInputQueue` is called. */
export const kInputOptionQueuePacket = 0x1;
export const kIONUCType = 0xff000001;
/**
 * `kIOFilterTapModeInternal` if the interface feeds the packet taps, or `kIOFilterTapModeExternal` if the driver does.
 */
export type IOFilterTapMode = number;
export const kIOFilterTapModeInternal = 0;
export const kIOFilterTapModeExternal = 1;

export const kIOPacketBufferAlign1 = 1;
export const kIOPacketBufferAlign2 = 2;
export const kIOPacketBufferAlign4 = 4;
export const kIOPacketBufferAlign8 = 8;
export const kIOPacketBufferAlign16 = 16;
export const kIOPacketBufferAlign32 = 32;

export const kIOEthernetAddressSize = 6;
export const kIOEthernetCRCSize = 4;
export const kIOEthernetMinPacketSize = 64;
export const kIOEthernetMaxPacketSize = 1518;

// The keys of a controller's registry properties.
export const kIOVendor = 'IOVendor';
export const kIOModel = 'IOModel';
export const kIORevision = 'IORevision';
export const kIOInfo = 'IOInfo';
export const kIOFeatures = 'IOFeatures';
export const kIOFamilyFeatures = 'IOFamilyFeatures';
export const kIOControllerIndex = 'IOControllerIndex';
export const kIOMediumDictionary = 'IOMediumDictionary';
export const kIODefaultMedium = 'IODefaultMedium';
export const kIOSelectedMedium = 'IOSelectedMedium';
export const kIOActiveMedium = 'IOActiveMedium';
export const kIOLinkSpeed = 'IOLinkSpeed';
export const kIOLinkStatus = 'IOLinkStatus';
export const kIOLinkData = 'IOLinkData';
export const kIOPacketFilters = 'IOPacketFilters';
export const kIOMACAddress = 'IOMACAddress';
export const kIOMaxPacketSize = 'IOMaxPacketSize';
export const kIOMinPacketSize = 'IOMinPacketSize';

// The keys of an interface's registry properties.
export const kIONetworkData = 'IONetworkData';
export const kIOInterfaceType = 'IOInterfaceType';
export const kIOMaxTransferUnit = 'IOMaxTransferUnit';
export const kIOMediaAddressLength = 'IOMediaAddressLength';
export const kIOMediaHeaderLength = 'IOMediaHeaderLength';
export const kIOInterfaceFlags = 'IOInterfaceFlags';
export const kIOInterfaceExtraFlags = 'IOInterfaceExtraFlags';
export const kIOInterfaceUnit = 'IOInterfaceUnit';
export const kIOInterfaceState = 'IOInterfaceState';
export const kIOInterfaceNamePrefix = 'IOInterfaceNamePrefix';
export const kIOPrimaryInterface = 'IOPrimaryInterface';
export const kIOBuiltin = 'IOBuiltin';
export const kIOLocation = 'IOLocation';
export const kIOActivePacketFilters = 'IOActivePacketFilters';
export const kIORequiredPacketFilters = 'IORequiredPacketFilters';
export const kIOMulticastAddressList = 'IOMulticastAddressList';

// Interface flags, types and ioctls, with BSD's values.
export const IFF_UP = 0x1;
export const IFF_BROADCAST = 0x2;
export const IFF_POINTOPOINT = 0x10;
export const IFF_RUNNING = 0x40;
export const IFF_NOARP = 0x80;
export const IFF_PROMISC = 0x100;
export const IFF_ALLMULTI = 0x200;
export const IFF_SIMPLEX = 0x800;
export const IFF_MULTICAST = 0x8000;
export const IFT_OTHER = 0x1;
export const IFT_ETHER = 0x6;
export const SIOCGIFMTU = 0xc0206933;
export const SIOCSIFMTU = 0x80206934;
export const SIOCSIFMEDIA = 0xc0206937;
export const SIOCGIFMEDIA = 0xc02c6938;
