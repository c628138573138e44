import type { Undelivered } from '../types.js';

const counted = (count: number, noun: string) => `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;

/** Returns the text of the warning for a drain that left data undelivered. */
export function describeUndelivered({ flows, bytes }: Undelivered): string {
  return `Not all that the guest wrote was delivered: ${counted(bytes, 'byte')} in ${counted(flows, 'flow')} did not arrive`;
}
