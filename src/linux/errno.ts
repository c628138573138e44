/** Linux's errnos, which the addon returns as negative numbers, and the errors that explain them. */
import { getSystemErrorMap } from 'node:util';
import { type CodedError, errnoName, failure } from '../base/errors.js';

/** The errnos that reads and writes on a TUN device or a UDP socket can return. */
export const enum Errno {
  /** EIO: a frame was written while the link was down. */
  Io = 5,
  Again = 11,
  /** EINVAL: the kernel found the frame malformed. */
  Invalid = 22,
  /** EBADFD, which Node has no name for: the device has been deleted. */
  Gone = 77,
  MessageSize = 90,
  NoBuffers = 105,
  /** ECANCELED: io_uring skipped a chained write, because the write before it failed. */
  Canceled = 125,
}

/** Returns the name, such as `EPERM`, of a negative errno from the addon. */
export function errorName(result: number): string {
  if (result === -Errno.Gone) return 'EBADFD';
  return errnoName(-result) ?? `errno ${-result}`;
}

export const NEEDS_PRIVILEGE =
  'Run as root, or in a private network namespace: pass --isolate to the command, or start under `unshare -Urn`.';

/**
 * Returns the coded error for a negative errno. `action` says what failed, and is worded like "set the MTU of tap0".
 */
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
