import * as codes from './IOReturn.js';

/** Returns the name of a result code, such as `kIOReturnBusy`, or the code in hexadecimal if it has no name. */
export function stringFromReturn(code: codes.IOReturn): string {
  const unsigned = code >>> 0;
  const known = Object.entries(codes).find(([, value]) => value === unsigned);
  return known?.[0] ?? `0x${unsigned.toString(16).padStart(8, '0')}`;
}
