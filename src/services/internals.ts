/** The keys of the services' members that are not for users; see libkern/internals.ts. */

export const START = Symbol('start');
export const ON_GRANT = Symbol('onGrant');
