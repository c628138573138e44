/** The I/O back ends with which the addon can read and write frames. */
import { oneOf } from '../../base/options.js';
import { memlockRemedy } from '../../linux/memlock.js';

/**
 * The method by which a card reads and writes frames. `uring` is io_uring, and `aio` is Linux's older asynchronous I/O,
 * which Docker allows. Both transfer many frames in one system call. `syscall` makes one `read` or `write` for each
 * frame of a device. Without io_uring, a UDP card uses `sendmmsg` and `recvmmsg`.
 *
 * Each thread that uses `aio` counts 128 against the sysctl `fs.aio-max-nr`, and a process that has used it takes about
 * 30 ms longer to exit. On a device that was opened with the option `fd`, AIO batches only the reads, because it could
 * not keep the writes in order if the file descriptor's owner limited the send buffer.
 */
export type IoBackEnd = 'uring' | 'aio' | 'syscall';

/** The back ends, in the order in which `auto` tries them. */
export const BACK_ENDS: readonly IoBackEnd[] = ['uring', 'aio', 'syscall'];

export const BACK_END_NAMES: Record<IoBackEnd, string> = { uring: 'io_uring', aio: 'AIO', syscall: 'read/write' };

export const checkIo = oneOf('auto', ...BACK_ENDS);

/** The error code with which Linux refused each back end that was tried. */
export type Refusals = Partial<Record<IoBackEnd, string>>;

/** Returns advice on how to make a back end work, given the error code with which Linux refused it. */
export function remedyFor(backEnd: 'uring' | 'aio', code: string): string {
  if (backEnd === 'uring') {
    const usual = 'It needs Linux 6.4 with kernel.io_uring_disabled=0, and a seccomp profile that allows it.';
    return memlockRemedy(code) ?? usual;
  }
  return code === 'EAGAIN'
    ? "The machine's AIO contexts are used up: raise the sysctl fs.aio-max-nr."
    : 'It needs a kernel with CONFIG_AIO, and a seccomp profile that allows io_setup and io_submit.';
}
