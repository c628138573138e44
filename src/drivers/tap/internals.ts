/** The keys of the TAP driver's members that are not for users; see libkern/internals.ts. */

export const KIND = Symbol('kind');
export const DEVICE = Symbol('device');
export const BACK_END = Symbol('backEnd');
export const KEEP_ALIVE = Symbol('keepAlive');
/** An option beside `fd`: a netlink socket from the device's namespace, through which its settings are read. */
export const NETLINK = Symbol('netlink');
