/** Medium types. A type is an Ethernet subtype, combined with any `kIOMediumOption…` bits. */

export const kIOMediumEthernet = 0x20;
export const kIOMediumIEEE80211 = 0x80;
export const kIOMediumEthernetAuto = 0x20;
export const kIOMediumEthernetManual = 0x21;
export const kIOMediumEthernetNone = 0x22;
export const kIOMediumEthernet10BaseT = 0x23;
export const kIOMediumEthernet10Base2 = 0x24;
export const kIOMediumEthernet10Base5 = 0x25;
export const kIOMediumEthernet100BaseTX = 0x26;
export const kIOMediumEthernet100BaseFX = 0x27;
export const kIOMediumEthernet100BaseT4 = 0x28;
export const kIOMediumEthernet1000BaseSX = 0x2b;
export const kIOMediumEthernet1000BaseLX = 0x2e;
export const kIOMediumEthernet1000BaseCX = 0x2f;
export const kIOMediumEthernet1000BaseT = 0x30;
export const kIOMediumEthernet1000BaseTX = 0x30;
export const kIOMediumEthernet10GBaseSR = 0x32;
export const kIOMediumEthernet10GBaseLR = 0x33;
export const kIOMediumEthernet10GBaseT = 0x35;
export const kIOMediumEthernet2500BaseT = 0x36;
export const kIOMediumEthernet5000BaseT = 0x37;

export const kIOMediumOptionFullDuplex = 0x00100000;
export const kIOMediumOptionHalfDuplex = 0x00200000;
export const kIOMediumOptionFlowControl = 0x00400000;
export const kIOMediumOptionEEE = 0x00800000;
export const kIOMediumOptionFlag0 = 0x01000000;
export const kIOMediumOptionFlag1 = 0x02000000;
export const kIOMediumOptionFlag2 = 0x04000000;
export const kIOMediumOptionLoopback = 0x08000000;

export const kIOMediumSubTypeMask = 0x0000001f;
export const kIOMediumNetworkTypeMask = 0x000000e0;
export const kIOMediumOptionsMask = 0x0000ff00;
export const kIOMediumCommonOptionsMask = 0x0ff00000;
export const kIOMediumInstanceMask = 0xf0000000;
export const kIOMediumInstanceShift = 28;
