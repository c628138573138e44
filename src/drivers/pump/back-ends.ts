/** The ways in which the addon can move frames. */
import { oneOf } from '../../base/options.js';
import { memlockRemedy } from '../../linux/memlock.js';

/**
 * `uring` is io_uring, and `aio` is Linux's older asynchronous I/O, which Docker allows. Both move many frames in one
 * system call. `syscall` makes one `read` or `write` for each frame.
 */
export type IoBackEnd = 'uring' | 'aio' | 'syscall';

/** In the order in which `auto` tries them. */
export const BACK_ENDS: readonly IoBackEnd[] = ['uring', 'aio', 'syscall'];

export const BACK_END_NAMES: Record<IoBackEnd, string> = { uring: 'io_uring', aio: 'AIO', syscall: 'read/write' };

export const checkIo = oneOf('auto', ...BACK_ENDS);

/** The error code with which Linux refused each back end that was tried. */
export type Refusals = Partial<Record<IoBackEnd, string>>;

/** What would make a back end work, after Linux has refused it with this error code. */
export function remedyFor(backEnd: 'uring' | 'aio', code: string): string {
  if (backEnd === 'uring') {
    const usual = 'It needs Linux 6.4 with kernel.io_uring_disabled=0, and a seccomp profile that allows it.';
    return memlockRemedy(code) ?? usual;
  }
  return code === 'EAGAIN'
    ? "The machine's AIO contexts are used up: raise the sysctl fs.aio-max-nr."
    : 'It needs a kernel with CONFIG_AIO, and a seccomp profile that allows io_setup and io_submit.';
}
