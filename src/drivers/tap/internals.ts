/** The symbols that key the TAP driver's private members. libkern/internals.ts explains the convention. */

export const KIND = Symbol('kind');
export const DEVICE = Symbol('device');
export const BACK_END = Symbol('backEnd');
export const KEEP_ALIVE = Symbol('keepAlive');
/**
 * A private option that accompanies `fd`: a netlink socket in the device's namespace, for reading the device's
 * settings.
 */
export const NETLINK = Symbol('netlink');
