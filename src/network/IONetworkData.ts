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

/**
 * The callback that an IONetworkData calls before each read or serialization, and after each write or reset. `buffer`
 * is the destination of a read or the source of a write, and otherwise null.
 */
export type IONetworkDataAction = (
  target: unknown,
  param: unknown,
  data: IONetworkData,
  accessType: number,
  buffer: Uint8Array | null,
  offset: number,
) => IOReturn;

/**
 * The optional last arguments of IONetworkData's `with…` methods and `init`: the permitted `kIONetworkDataAccessType…`
 * bits, and a callback with the `target` and `param` that it receives.
 */
export type IONetworkDataAccess = [
  accessTypes?: number,
  target?: unknown,
  action?: IONetworkDataAction | null,
  param?: unknown,
];

function isRange(bytes: unknown, offset: number): bytes is Uint8Array {
  return bytes instanceof Uint8Array && isUnsigned(offset);
}

/**
 * A named, fixed-size buffer through which an interface or a driver publishes data, such as statistics. Its owner uses
 * `getBuffer`, `readBytes`, `writeBytes` and `clearBuffer`. Other code uses `read`, `write` and `reset`, which check
 * the access types. The caller releases the result of a `with…` method.
 *
 * Apple's 2000 reference calls this class `IONetworkParameter`. `write` and `reset` work here, although Apple's shipped
 * code has not supported them since 2015.
 */
export class IONetworkData extends OSObject {
  #key: OSSymbol | null = null;
  #bufferType = kIONetworkDataBufferTypeNone;
  #buffer: Uint8Array | null = null;
  #size = 0;
  #accessTypes = 0;
  #target: unknown = null;
  #action: IONetworkDataAction | null = null;
  #param: unknown = null;
  /** The length that the action passed to `setReadLength` during the current read, if it did. */
  #readLength: number | null = null;

  static withInternalBuffer(name: string, size: number, ...access: IONetworkDataAccess): IONetworkData | null {
    const data = new IONetworkData();
    return initialized(data, data.init(name, kIONetworkDataBufferTypeInternal, size, null, ...access));
  }

  /** Creates an object that uses `buffer` without copying it. The object's size is the buffer's length. */
  static withExternalBuffer(
    name: string,
    buffer: Uint8Array | null,
    ...access: IONetworkDataAccess
  ): IONetworkData | null {
    const data = new IONetworkData();
    return initialized(data, data.init(name, kIONetworkDataBufferTypeExternal, buffer?.length, buffer, ...access));
  }

  /** Creates an object without a buffer. Its action must carry out each access. */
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

  /** Returns the object's name as a symbol, without retaining it. */
  getKey(): OSSymbol | null {
    return this.#key;
  }

  getSize(): number {
    return this.#size;
  }

  /** Returns the buffer itself, not a copy. The owner can update counters through a typed array over it. */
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

  /** Sets the callback that is called for each access. A null `action` removes the callback. */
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

  /**
   * Zeroes the buffer, without checking the access types or calling the action. Returns false if there is no buffer.
   */
  clearBuffer(): boolean {
    this.#buffer?.fill(0);
    return this.#buffer !== null;
  }

  /**
   * Copies bytes from `offset` to `destination`, without checking the access types or calling the action. Returns the
   * number of bytes copied, which is limited by the end of the buffer, or 0 on failure.
   */
  readBytes(destination: Uint8Array | null, offset = 0): number {
    if (this.#buffer === null || !isRange(destination, offset)) return 0;
    const part = this.#buffer.subarray(offset, offset + destination.length);
    destination.set(part);
    return part.length;
  }

  /**
   * Copies `source` to `offset`, without checking the access types or calling the action. Returns false, and writes
   * nothing, unless all of `source` fits.
   */
  writeBytes(source: Uint8Array | null, offset = 0): boolean {
    if (this.#buffer === null || !isRange(source, offset) || source.length === 0) return false;
    if (offset + source.length > this.#size) return false;
    this.#buffer.set(source, offset);
    return true;
  }

  /** Reads the data, if the access types allow it. `length` is the number of bytes written to `destination`. */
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
   * Reports how many bytes the action has written to the destination, during a read of an object without a buffer. If
   * the action does not call this method, the read counts as having filled the destination, up to the object's size.
   */
  setReadLength(length: number): void {
    checkUnsigned('length', length);
    this.#readLength = length;
  }

  /**
   * Writes the data, if the access types allow it. An error from the action is returned but does not undo the write.
   */
  write(source: Uint8Array | null, offset = 0): IOReturn {
    if (!isRange(source, offset)) return kIOReturnBadArgument;
    if (!(this.#accessTypes & kIONetworkDataAccessTypeWrite)) return kIOReturnNotWritable;
    if (this.#buffer !== null && !this.writeBytes(source, offset)) return kIOReturnBadArgument;
    return this.#notify(kIONetworkDataAccessTypeWrite, source, offset) ?? kIOReturnSuccess;
  }

  /** Zeroes the buffer, if the access types allow it. */
  reset(): IOReturn {
    if (!(this.#accessTypes & kIONetworkDataAccessTypeReset)) return kIOReturnNotWritable;
    this.clearBuffer();
    return this.#notify(kIONetworkDataAccessTypeReset, null, 0) ?? this.#unhandled();
  }

  /** Serializes the access types and the size, and also the bytes if the access types allow serialization. */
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
