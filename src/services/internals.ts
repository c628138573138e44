/** The symbols that key the services' internal members; see libkern/internals.ts. */

export const START = Symbol('start');
export const ON_GRANT = Symbol('onGrant');
/** The key of the DNS relay's internal option that holds a `NameScreen`. */
export const SCREEN = Symbol('screen');
/** The key of the DNS relay's internal option that replaces Node's sockets for upstream queries. */
export const UPSTREAM = Symbol('upstream');
