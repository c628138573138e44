import type { IOReturn } from '../iokit/IOReturn.js';
import type { OSObject } from '../libkern/OSObject.js';
import type { mbuf_t } from '../mbuf/layout.js';

/** Takes a packet to send, with its target as `this`, and returns a `kIOOQReturn…` code. */
export type IOOutputAction = (packet: mbuf_t) => number;

export type IORequestAction = (sender: OSObject, request: number, ...args: unknown[]) => IOReturn;

/** Where packets and requests go next. It holds no reference to its target. */
export interface IOOutputHandler {
  target: OSObject;
  output: IOOutputAction;
  request?: IORequestAction;
}

/** The argument of a request that has an answer. */
export interface IORequestReply {
  value?: number;
}

/** What a method returns whose C++ form has an IOReturn and one number as an out-parameter. */
export interface IONumberResult {
  result: IOReturn;
  value: number;
}

/** Whether a handler can be called. */
export function isOutputHandler(handler: Partial<IOOutputHandler> | null): handler is IOOutputHandler {
  return Boolean(handler?.target) && typeof handler?.output === 'function';
}

/** Writes the value to a request's reply, and returns the IOReturn. */
export function answer(reply: unknown, { result, value }: IONumberResult): IOReturn {
  if (typeof reply === 'object' && reply !== null) (reply as IORequestReply).value = value;
  return result;
}
