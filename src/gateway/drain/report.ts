import type { Undelivered } from '../types.js';

const counted = (count: number, noun: string) => `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;

/** The warning for a drain that has given up. */
export function describeUndelivered({ flows, bytes }: Undelivered): string {
  return `Not all that the guest wrote was delivered: ${counted(bytes, 'byte')} in ${counted(flows, 'flow')} did not arrive`;
}
