/** Linux's errnos, which the addon returns as negative numbers, and the errors that explain them. */
import { getSystemErrorMap } from 'node:util';
import { type CodedError, errnoName, failure } from '../base/errors.js';

/** What reads and writes of a TUN device or a UDP socket give. */
export const enum Errno {
  /** A write while the link is down. */
  Io = 5,
  Again = 11,
  /** A frame that the kernel cannot make sense of. */
  Invalid = 22,
  /** EBADFD, which Node has no name for: the device is gone. */
  Gone = 77,
  MessageSize = 90,
  NoBuffers = 105,
  /** A write that io_uring did not try, because the one before it failed. */
  Canceled = 125,
}

/** The name of a negative errno from the addon. */
export function errorName(result: number): string {
  if (result === -Errno.Gone) return 'EBADFD';
  return errnoName(-result) ?? `errno ${-result}`;
}

export const NEEDS_PRIVILEGE =
  'Run as root, or in a private network namespace: pass --isolate to the command, or start under `unshare -Urn`.';

/** The error for a negative errno from `action`, which is worded like "set the MTU of tap0". */
export function systemError(result: number, action: string): CodedError {
  const code = errorName(result);
  const error =
    code === 'EPERM'
      ? failure(code, `Cannot ${action} without CAP_NET_ADMIN`, NEEDS_PRIVILEGE)
      : failure(
          code,
          `Cannot ${action}: ${getSystemErrorMap().get(result)?.[1] ?? 'failed'} (${code})`,
          code === 'EMFILE'
            ? 'Raise the limit with `ulimit -n`; each open device holds two or three descriptors.'
            : '`tapkit doctor` checks what this machine allows.',
        );
  return Object.assign(error, { errno: result });
}

/** Returns a result of the addon, or throws if it is a negative errno. */
export function check(result: number, action: string): number {
  if (result < 0) throw systemError(result, action);
  return result;
}
