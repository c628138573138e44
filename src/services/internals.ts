/** The keys of the services' members that are not for users; see libkern/internals.ts. */

export const START = Symbol('start');
export const ON_GRANT = Symbol('onGrant');
/** An option of the DNS relay: a `NameScreen`. */
export const SCREEN = Symbol('screen');
/** An option of the DNS relay: sockets to use in place of Node's. */
export const UPSTREAM = Symbol('upstream');
