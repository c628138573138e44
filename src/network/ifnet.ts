/** BSD's description of an interface. */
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

/** An interface as the data link layer describes it. Change it through the interface's setters. */
export interface Ifnet {
  /** The exact BSD name, if the driver has chosen one. */
  name: string | null;
  unit: number;
  type: number;
  mtu: number;
  flags: number;
  extraFlags: number;
  addressLength: number;
  headerLength: number;
}

/** What an interface tells the data link layer as it attaches. */
export interface IfnetParams {
  /** The whole BSD name. Unless it is changed here, a name without one of its own follows `unit`. */
  name: string;
  unit: number;
  type: number;
  /** The hardware address; empty on a link that has none. */
  address: Uint8Array;
}

/** From the least that IPv4 allows (RFC 791) to the most that a TAP device does. */
export const enum Mtu {
  Least = 68,
  Default = 1500,
  Most = 65_521,
}

export function isValidMtu(mtu: unknown): mtu is number {
  return typeof mtu === 'number' && Number.isInteger(mtu) && mtu >= Mtu.Least && mtu <= Mtu.Most;
}

export type IfnetField = Exclude<keyof Ifnet, 'name'>;

/** The registry property that mirrors each field, and the field's width. */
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
