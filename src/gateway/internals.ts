/** The keys of the gateway's members that are not for users; see libkern/internals.ts. */

export const START = Symbol('start');
