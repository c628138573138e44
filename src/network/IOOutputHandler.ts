import type { IOReturn } from '../iokit/IOReturn.js';
import type { OSObject } from '../libkern/OSObject.js';
import type { mbuf_t } from '../mbuf/layout.js';

/**
 * A function that sends a packet and returns a `kIOOQReturn…` code. It is called with the handler's target as `this`.
 */
export type IOOutputAction = (packet: mbuf_t) => number;

/** A function that performs a `kRequest…`. It is called with the handler's target as `this`. */
export type IORequestAction = (sender: OSObject, request: number, ...args: unknown[]) => IOReturn;

/**
 * The next destination of outgoing packets and requests: an output queue or a controller. It does not retain its
 * target.
 */
export interface IOOutputHandler {
  /** The object that is passed as `this` to `output` and `request`. */
  target: OSObject;
  /** Sends one packet. */
  output: IOOutputAction;
  /** Performs a request. */
  request?: IORequestAction;
}

/** The object that a caller passes as the last argument of a request that has an answer. */
export interface IORequestReply {
  /** The answer, which the request's handler writes. */
  value?: number;
}

/** The result of a method whose C++ form returns an IOReturn and has one number as an out-parameter. */
export interface IONumberResult {
  /** `kIOReturnSuccess`, or the reason for the failure. */
  result: IOReturn;
  /** The value of the out-parameter. */
  value: number;
}

/** Whether a handler has a target and an `output` function. */
export function isOutputHandler(handler: Partial<IOOutputHandler> | null): handler is IOOutputHandler {
  return Boolean(handler?.target) && typeof handler?.output === 'function';
}

/** Writes `value` to a request's reply object, if there is one, and returns `result`. */
export function answer(reply: unknown, { result, value }: IONumberResult): IOReturn {
  if (typeof reply === 'object' && reply !== null) (reply as IORequestReply).value = value;
  return result;
}
