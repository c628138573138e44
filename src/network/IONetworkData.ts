import { checkUnsigned, isUnsigned } from '../base/checks.js';
import {
  type IOReturn,
  kIOReturnBadArgument,
  kIOReturnNotReadable,
  kIOReturnNotWritable,
  kIOReturnSuccess,
  kIOReturnUnsupported,
} from '../iokit/IOReturn.js';
import { OSData } from '../libkern/OSData.js';
import { OSDictionary } from '../libkern/OSDictionary.js';
import { OSNumber } from '../libkern/OSNumber.js';
import { initialized, OSObject } from '../libkern/OSObject.js';
import type { OSSerialize } from '../libkern/OSSerialize.js';
import { OSSymbol } from '../libkern/OSSymbol.js';
import {
  kIONetworkDataAccessTypeMask,
  kIONetworkDataAccessTypeRead,
  kIONetworkDataAccessTypeReset,
  kIONetworkDataAccessTypeSerialize,
  kIONetworkDataAccessTypes,
  kIONetworkDataAccessTypeWrite,
  kIONetworkDataBasicAccessTypes,
  kIONetworkDataBufferTypeExternal,
  kIONetworkDataBufferTypeInternal,
  kIONetworkDataBufferTypeNone,
  kIONetworkDataBytes,
  kIONetworkDataSize,
} from './constants.js';
import { setOwned } from './objects.js';

/** Hears of each access: before a read or serialization, after a write or reset. `buffer` is the accessor's. */
export type IONetworkDataAction = (
  target: unknown,
  param: unknown,
  data: IONetworkData,
  accessType: number,
  buffer: Uint8Array | null,
  offset: number,
) => IOReturn;

/** The arguments that end every way of making an IONetworkData. */
export type IONetworkDataAccess = [
  accessTypes?: number,
  target?: unknown,
  action?: IONetworkDataAction | null,
  param?: unknown,
];

function isRange(bytes: unknown, offset: number): bytes is Uint8Array {
  return bytes instanceof Uint8Array && isUnsigned(offset);
}

/** A named buffer of fixed size, with controlled access from outside. The caller of a factory releases the result. */
export class IONetworkData extends OSObject {
  #key: OSSymbol | null = null;
  #bufferType = kIONetworkDataBufferTypeNone;
  #buffer: Uint8Array | null = null;
  #size = 0;
  #accessTypes = 0;
  #target: unknown = null;
  #action: IONetworkDataAction | null = null;
  #param: unknown = null;
  /** For a read without a buffer: the length that its action has reported. */
  #readLength: number | null = null;

  static withInternalBuffer(name: string, size: number, ...access: IONetworkDataAccess): IONetworkData | null {
    const data = new IONetworkData();
    return initialized(data, data.init(name, kIONetworkDataBufferTypeInternal, size, null, ...access));
  }

  /** Uses `buffer` itself, whose length is the size. */
  static withExternalBuffer(
    name: string,
    buffer: Uint8Array | null,
    ...access: IONetworkDataAccess
  ): IONetworkData | null {
    const data = new IONetworkData();
    return initialized(data, data.init(name, kIONetworkDataBufferTypeExternal, buffer?.length, buffer, ...access));
  }

  /** The action does all the work of each access. */
  static withNoBuffer(name: string, size: number, ...access: IONetworkDataAccess): IONetworkData | null {
    const data = new IONetworkData();
    return initialized(data, data.init(name, kIONetworkDataBufferTypeNone, size, null, ...access));
  }

  override init(
    name?: string,
    bufferType = kIONetworkDataBufferTypeInternal,
    size = 0,
    externalBuffer: Uint8Array | null = null,
    ...[accessTypes = kIONetworkDataBasicAccessTypes, target, action, param]: IONetworkDataAccess
  ): boolean {
    if (this.#key !== null || typeof name !== 'string' || !isUnsigned(size) || !super.init()) return false;
    if (bufferType === kIONetworkDataBufferTypeInternal) {
      this.#buffer = new Uint8Array(size);
    } else if (bufferType === kIONetworkDataBufferTypeExternal) {
      if (!(externalBuffer instanceof Uint8Array) || externalBuffer.length < size) return false;
      this.#buffer = externalBuffer.length === size ? externalBuffer : externalBuffer.subarray(0, size);
    } else if (bufferType !== kIONetworkDataBufferTypeNone) {
      return false;
    }
    this.#key = OSSymbol.withCString(name);
    this.#bufferType = bufferType;
    this.#size = size;
    this.setAccessTypes(accessTypes);
    this.setNotificationTarget(target, action ?? null, param);
    return true;
  }

  override free(): void {
    this.#key?.release();
    this.#key = null;
    this.#action = null;
    super.free();
  }

  /** Not retained for the caller. */
  getKey(): OSSymbol | null {
    return this.#key;
  }

  getSize(): number {
    return this.#size;
  }

  /** The buffer itself. Its owner updates counters through a typed array over it. */
  getBuffer(): Uint8Array | null {
    return this.#buffer;
  }

  getBufferType(): number {
    return this.#bufferType;
  }

  getAccessTypes(): number {
    return this.#accessTypes;
  }

  setAccessTypes(types: number): void {
    this.#accessTypes = types & kIONetworkDataAccessTypeMask;
  }

  /** A null action turns notification off. */
  setNotificationTarget(target: unknown, action: IONetworkDataAction | null, param: unknown = null): void {
    this.#target = target ?? null;
    this.#action = action;
    this.#param = param;
  }

  getNotificationTarget(): unknown {
    return this.#target;
  }

  getNotificationAction(): IONetworkDataAction | null {
    return this.#action;
  }

  getNotificationParameter(): unknown {
    return this.#param;
  }

  /** The owner's way to zero the buffer: no access check, no notification. */
  clearBuffer(): boolean {
    this.#buffer?.fill(0);
    return this.#buffer !== null;
  }

  /** The owner's way to read. Returns the number of bytes copied, which the buffer's end may shorten; 0 is failure. */
  readBytes(destination: Uint8Array | null, offset = 0): number {
    if (this.#buffer === null || !isRange(destination, offset)) return 0;
    const part = this.#buffer.subarray(offset, offset + destination.length);
    destination.set(part);
    return part.length;
  }

  /** The owner's way to write: all of `source`, or nothing. */
  writeBytes(source: Uint8Array | null, offset = 0): boolean {
    if (this.#buffer === null || !isRange(source, offset) || source.length === 0) return false;
    if (offset + source.length > this.#size) return false;
    this.#buffer.set(source, offset);
    return true;
  }

  /** A read from outside. `length` is the number of bytes put in `destination`. */
  read(destination: Uint8Array | null, offset = 0): { result: IOReturn; length: number } {
    if (!isRange(destination, offset)) return { result: kIOReturnBadArgument, length: 0 };
    if (!(this.#accessTypes & kIONetworkDataAccessTypeRead)) return { result: kIOReturnNotReadable, length: 0 };
    this.#readLength = null;
    const result = this.#notify(kIONetworkDataAccessTypeRead, destination, offset) ?? this.#unhandled();
    if (result !== kIOReturnSuccess) return { result, length: 0 };
    if (this.#buffer === null) {
      const available = this.#readLength ?? Math.max(0, this.#size - offset);
      return { result, length: Math.min(destination.length, available) };
    }
    const length = this.readBytes(destination, offset);
    return { result: length > 0 ? result : kIOReturnBadArgument, length };
  }

  /**
   * For the action of an object without a buffer, during a read: says how many bytes it has put in the destination.
   * Without this call, the read is taken to have filled the destination, up to the object's size.
   */
  setReadLength(length: number): void {
    checkUnsigned('length', length);
    this.#readLength = length;
  }

  /** A write from outside. An error from the action does not undo it. */
  write(source: Uint8Array | null, offset = 0): IOReturn {
    if (!isRange(source, offset)) return kIOReturnBadArgument;
    if (!(this.#accessTypes & kIONetworkDataAccessTypeWrite)) return kIOReturnNotWritable;
    if (this.#buffer !== null && !this.writeBytes(source, offset)) return kIOReturnBadArgument;
    return this.#notify(kIONetworkDataAccessTypeWrite, source, offset) ?? kIOReturnSuccess;
  }

  /** A request from outside to zero the buffer. */
  reset(): IOReturn {
    if (!(this.#accessTypes & kIONetworkDataAccessTypeReset)) return kIOReturnNotWritable;
    this.clearBuffer();
    return this.#notify(kIONetworkDataAccessTypeReset, null, 0) ?? this.#unhandled();
  }

  /** Writes the access types, the size and, where serialization is allowed, the bytes. */
  override serialize(serializer: OSSerialize): boolean {
    const fields = OSDictionary.withCapacity(3);
    setOwned(fields, kIONetworkDataAccessTypes, OSNumber.withNumber(this.#accessTypes, 32));
    setOwned(fields, kIONetworkDataSize, OSNumber.withNumber(this.#size, 32));
    if (this.#buffer !== null && this.#accessTypes & kIONetworkDataAccessTypeSerialize) {
      const result = this.#notify(kIONetworkDataAccessTypeSerialize, null, 0) ?? kIOReturnSuccess;
      if (result === kIOReturnSuccess) {
        const bytes = new Uint8Array(this.#size);
        this.readBytes(bytes);
        setOwned(fields, kIONetworkDataBytes, OSData.withBytesNoCopy(bytes));
      }
    }
    const done = fields.serialize(serializer);
    fields.release();
    return done;
  }

  #notify(accessType: number, buffer: Uint8Array | null, offset: number): IOReturn | undefined {
    return this.#action?.(this.#target, this.#param, this, accessType, buffer, offset);
  }

  #unhandled(): IOReturn {
    return this.#buffer === null ? kIOReturnUnsupported : kIOReturnSuccess;
  }
}
