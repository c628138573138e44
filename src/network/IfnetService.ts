import { IOService } from '../iokit/IOService.js';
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
  kIONetworkInterfaceRegisteredState,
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

/**
 * The half of IONetworkInterface that keeps its state and its ifnet, and mirrors them in its properties. The setters
 * of the name, unit, type and extra flags fail once the interface is registered; the `…Int` setters never do.
 */
export abstract class IfnetService extends IOService {
  readonly #ifnet: Ifnet = {
    name: null,
    unit: 0,
    type: IFT_OTHER,
    mtu: Mtu.Default,
    flags: 0,
    extraFlags: 0,
    addressLength: 0,
    headerLength: 0,
  };
  #state = 0;

  /** The BSD name of an interface that has no name of its own is this and its unit number. */
  abstract getNamePrefix(): string;

  /** The BSD name. It is final once the interface is registered. */
  get name(): string {
    return this.#ifnet.name ?? `${this.getNamePrefix()}${this.#ifnet.unit}`;
  }

  /** Null unless the interface is attached to the data link layer. */
  getIfnet(): Readonly<Ifnet> | null {
    return this.isRegistered() ? this.#ifnet : null;
  }

  /** Whether the interface is attached to the data link layer. */
  isRegistered(): boolean {
    return (this.#state & kIONetworkInterfaceRegisteredState) !== 0;
  }

  /** `kIONetworkInterface…State` bits. */
  getInterfaceState(): number {
    return this.#state;
  }

  /** The name that was set, or else the prefix. */
  getInterfaceName(): string {
    return this.#ifnet.name ?? this.getNamePrefix();
  }

  getUnitNumber(): number {
    return this.#ifnet.unit;
  }

  getInterfaceType(): number {
    return this.#ifnet.type;
  }

  getMaxTransferUnit(): number {
    return this.#ifnet.mtu;
  }

  getFlags(): number {
    return this.#ifnet.flags;
  }

  getExtraFlags(): number {
    return this.#ifnet.extraFlags;
  }

  getMediaAddressLength(): number {
    return this.#ifnet.addressLength;
  }

  getMediaHeaderLength(): number {
    return this.#ifnet.headerLength;
  }

  /** Sets the whole BSD name: no unit number is added, and other interfaces may have the same. */
  setInterfaceName(name: string): boolean {
    return !this.isRegistered() && this.setInterfaceNameInt(name);
  }

  /** At registration an interface gets the lowest free unit from this one up. */
  setUnitNumber(unit: number): boolean {
    return !this.isRegistered() && this.setUnitNumberInt(unit);
  }

  setInterfaceType(type: number): boolean {
    return !this.isRegistered() && this.setInterfaceTypeInt(type);
  }

  setExtraFlags(flags: number, clear = 0): boolean {
    return !this.isRegistered() && this.setExtraFlagsInt(flags, clear);
  }

  /** For a driver to state the MTU that its device has. Clients hear of a change; the controller is not asked. */
  setMaxTransferUnit(mtu: number): boolean {
    return this.setMaxTransferUnitInt(mtu);
  }

  /** A bit that is in both `flags` and `clear` is set. */
  setFlags(flags: number, clear = 0): boolean {
    return this.setFlagsInt(flags, clear);
  }

  setMediaAddressLength(length: number): boolean {
    return this.setMediaAddressLengthInt(length);
  }

  setMediaHeaderLength(length: number): boolean {
    return this.setMediaHeaderLengthInt(length);
  }

  protected setInterfaceNameInt(name: string): boolean {
    if (typeof name !== 'string' || name === '') return false;
    this.#ifnet.name = name;
    this.ifnetChanged();
    return true;
  }

  protected setUnitNumberInt(unit: number): boolean {
    return this.#set('unit', unit);
  }

  protected setInterfaceTypeInt(type: number): boolean {
    return this.#set('type', type);
  }

  protected setMaxTransferUnitInt(mtu: number): boolean {
    return this.#set('mtu', mtu);
  }

  protected setFlagsInt(flags: number, clear = 0): boolean {
    return this.#set('flags', (this.#ifnet.flags & ~clear) | flags);
  }

  protected setExtraFlagsInt(flags: number, clear = 0): boolean {
    return this.#set('extraFlags', (this.#ifnet.extraFlags & ~clear) | flags);
  }

  protected setMediaAddressLengthInt(length: number): boolean {
    return this.#set('addressLength', length);
  }

  protected setMediaHeaderLengthInt(length: number): boolean {
    return this.#set('headerLength', length);
  }

  /** Returns the new state. A bit that is in both `set` and `clear` is cleared. */
  protected setInterfaceState(set: number, clear = 0): number {
    this.#state = ((this.#state | set) & ~clear) >>> 0;
    this.setProperty(kIOInterfaceState, this.#state, 32);
    this.ifnetChanged();
    return this.#state;
  }

  /** Called by `init`. A subclass fills in its family's fields, directly or by the setters, and then calls this. */
  protected initIfnet(ifnet: Ifnet): boolean {
    return (Object.keys(PROPERTIES) as NumericField[]).every((field) => this.#set(field, ifnet[field]));
  }

  /** @internal */
  protected setUpIfnet(): boolean {
    this.setInterfaceState(0);
    return this.initIfnet(this.#ifnet);
  }

  /** @internal Whether the driver has chosen the BSD name. */
  hasExactName(): boolean {
    return this.#ifnet.name !== null;
  }

  /** @internal */
  protected ifnetChanged(): void {}

  #set(field: NumericField, value: number): boolean {
    const [key, bits] = PROPERTIES[field];
    this.#ifnet[field] = (value >>> 0) % 2 ** bits;
    this.setProperty(key, this.#ifnet[field], bits);
    this.ifnetChanged();
    return true;
  }
}
