/** The fields of an interface, modelled on BSD's `struct ifnet`. */
import {
  IFT_OTHER,
  kIOInterfaceExtraFlags,
  kIOInterfaceFlags,
  kIOInterfaceType,
  kIOInterfaceUnit,
  kIOMaxTransferUnit,
  kIOMediaAddressLength,
  kIOMediaHeaderLength,
} from './constants.js';

/** The data link layer's description of an interface. Change it through the interface's setters. */
export interface Ifnet {
  /** The interface's whole name if one has been set, and otherwise null. */
  name: string | null;
  /** The unit number, such as 0 in `en0`. */
  unit: number;
  /** The interface type, such as `IFT_ETHER`. */
  type: number;
  /** The MTU, in bytes. */
  mtu: number;
  /** The `IFF_…` bits. */
  flags: number;
  /** Further flag bits, which tapkit publishes in the registry and does not interpret. */
  extraFlags: number;
  /** The length of the hardware address, in bytes. */
  addressLength: number;
  /** The length of the link-layer header, in bytes. */
  headerLength: number;
}

/** The parameters with which an interface attaches to the data link layer. */
export interface IfnetParams {
  /** The interface's whole name. If it is left unchanged and no name has been set, the name follows `unit`. */
  name: string;
  /** The unit number, such as 0 in `en0`. */
  unit: number;
  /** The interface type, such as `IFT_ETHER`. */
  type: number;
  /** The hardware address. It is empty on a link that has none. */
  address: Uint8Array;
}

/** MTU limits in bytes: the minimum is that of IPv4 (RFC 791), and the maximum is that of a TAP device. */
export const enum Mtu {
  Least = 68,
  Default = 1500,
  Most = 65_521,
}

export function isValidMtu(mtu: unknown): mtu is number {
  return typeof mtu === 'number' && Number.isInteger(mtu) && mtu >= Mtu.Least && mtu <= Mtu.Most;
}

export type IfnetField = Exclude<keyof Ifnet, 'name'>;

/** For each ifnet field, the registry property that mirrors it and the field's width in bits. */
export const IFNET_FIELDS: Record<IfnetField, { key: string; bits: number }> = {
  unit: { key: kIOInterfaceUnit, bits: 16 },
  type: { key: kIOInterfaceType, bits: 8 },
  mtu: { key: kIOMaxTransferUnit, bits: 32 },
  flags: { key: kIOInterfaceFlags, bits: 16 },
  extraFlags: { key: kIOInterfaceExtraFlags, bits: 32 },
  addressLength: { key: kIOMediaAddressLength, bits: 8 },
  headerLength: { key: kIOMediaHeaderLength, bits: 8 },
};

export function defaultIfnet(): Ifnet {
  return {
    name: null,
    unit: 0,
    type: IFT_OTHER,
    mtu: Mtu.Default,
    flags: 0,
    extraFlags: 0,
    addressLength: 0,
    headerLength: 0,
  };
}
