/** Node's `fs` streams on two TAP descriptors, which is how the tuntap2 package moves frames. */
import { createReadStream, createWriteStream, write } from 'node:fs';

// Without writev, which would merge frames. A write fails while the far link is down, and that is only a drop.
function writeFrame(
  fd: number,
  frame: Buffer,
  at: number,
  length: number,
  _: null,
  done: (e: null, n: number) => void,
) {
  write(fd, frame, at, length, () => done(null, length));
}

for (const from of [3, 4]) {
  const output = createWriteStream('', { fd: 7 - from, autoClose: false, fs: { write: writeFrame } });
  createReadStream('', { fd: from, autoClose: false }).pipe(output);
}
