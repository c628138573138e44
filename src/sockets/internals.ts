/** Symbols that key the internal members of the stack and its sockets. libkern/internals.ts explains why. */

export const IP = Symbol('ip');
export const TCP = Symbol('tcp');
export const UDP = Symbol('udp');
export const CONNECT = Symbol('connect');
export const CONNECTION = Symbol('connection');
export const SET_READING = Symbol('setReading');
export const ACCEPT = Symbol('accept');
export const SECURED_BY = Symbol('securedBy');
export const ON_DESTROY = Symbol('onDestroy');
export const STACK_CLOSED = Symbol('stackClosed');
export const ACCEPTANCE = Symbol('acceptance');
