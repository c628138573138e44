/**
 * Errors and warnings for a driver method that returns the wrong kind of value. A mistake that prevents the card from
 * working throws, and a mistake that the card may survive emits a `TAPKIT_DRIVER` warning.
 */
import { invalidType } from '../base/errors.js';
import { warnOnce } from '../base/options.js';
import { type IOReturn, kIOReturnSuccess } from '../iokit/IOReturn.js';
import type { OSObject } from '../libkern/OSObject.js';

export const IO_RETURN = 'an IOReturn, such as kIOReturnSuccess';

function describe(driver: OSObject, method: string, result: unknown, wanted: string): string {
  const name = `${driver.getMetaClass().getClassName()}.${method}`;
  if (result instanceof Promise) {
    return `${name} returned a Promise. A driver's methods must not be async: return ${wanted}, and call setLinkStatus or fail when the slow work is done`;
  }
  const kind =
    result === undefined || result === null || typeof result === 'boolean'
      ? result
      : `a value of type ${typeof result}`;
  return `${name} returned ${kind}, and must return ${wanted}`;
}

export function wrongResult(driver: OSObject, method: string, result: unknown, wanted: string): Error {
  return invalidType(describe(driver, method, result, wanted));
}

export function warnOfResult(driver: OSObject, method: string, result: unknown, wanted: string): void {
  warnOfMistake(describe(driver, method, result, wanted));
}

export function warnOfMistake(message: string): void {
  warnOnce(message, 'TAPKIT_DRIVER');
}

/**
 * Returns the result of a driver method whose failure is not fatal. A method that returns nothing has succeeded, and one
 * that returns anything else but a number gets a warning.
 */
export function tolerated(driver: OSObject, method: string, result: IOReturn): IOReturn {
  if (typeof result !== 'number' && result !== undefined) warnOfResult(driver, method, result, IO_RETURN);
  return result ?? kIOReturnSuccess;
}
