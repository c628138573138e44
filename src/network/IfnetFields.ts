import type { IORegistryEntry } from '../iokit/IORegistryEntry.js';
import {
  IFT_OTHER,
  kIOInterfaceExtraFlags,
  kIOInterfaceFlags,
  kIOInterfaceState,
  kIOInterfaceType,
  kIOInterfaceUnit,
  kIOMaxTransferUnit,
  kIOMediaAddressLength,
  kIOMediaHeaderLength,
} from './constants.js';
import { Mtu } from './ioctls.js';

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

type NumericField = Exclude<keyof Ifnet, 'name'>;

/** Each field's property, and its width in bits. */
const PROPERTIES: Record<NumericField, readonly [string, number]> = {
  unit: [kIOInterfaceUnit, 16],
  type: [kIOInterfaceType, 8],
  mtu: [kIOMaxTransferUnit, 32],
  flags: [kIOInterfaceFlags, 16],
  extraFlags: [kIOInterfaceExtraFlags, 32],
  addressLength: [kIOMediaAddressLength, 8],
  headerLength: [kIOMediaHeaderLength, 8],
};

/** An interface's ifnet and state, which are mirrored in its properties. */
export class IfnetFields {
  readonly values: Ifnet = {
    name: null,
    unit: 0,
    type: IFT_OTHER,
    mtu: Mtu.Default,
    flags: 0,
    extraFlags: 0,
    addressLength: 0,
    headerLength: 0,
  };
  state = 0;

  constructor(
    private readonly netif: IORegistryEntry,
    private readonly changed: () => void,
  ) {}

  set(field: NumericField, value: number): boolean {
    const [key, bits] = PROPERTIES[field];
    this.values[field] = (value >>> 0) % 2 ** bits;
    this.netif.setProperty(key, this.values[field], bits);
    this.changed();
    return true;
  }

  setAll(ifnet: Ifnet): boolean {
    return (Object.keys(PROPERTIES) as NumericField[]).every((field) => this.set(field, ifnet[field]));
  }

  setName(name: string): boolean {
    if (typeof name !== 'string' || name === '') return false;
    this.values.name = name;
    this.changed();
    return true;
  }

  setState(set: number, clear: number): number {
    this.state = ((this.state | set) & ~clear) >>> 0;
    this.netif.setProperty(kIOInterfaceState, this.state, 32);
    this.changed();
    return this.state;
  }
}
