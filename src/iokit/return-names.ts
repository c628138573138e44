import * as codes from './IOReturn.js';

/** The name of a code's constant, such as `kIOReturnBusy`, or its hex digits if it has none. */
export function stringFromReturn(code: codes.IOReturn): string {
  const unsigned = code >>> 0;
  const known = Object.entries(codes).find(([, value]) => value === unsigned);
  return known?.[0] ?? `0x${unsigned.toString(16).padStart(8, '0')}`;
}
