/** Joins a0 and b0 by two frame streams. */
import { createFrameStream, openTap } from 'tapkit';

const a = createFrameStream((await openTap({ name: 'a0' })).interface);
const b = createFrameStream((await openTap({ name: 'b0' })).interface);
a.pipe(b).pipe(a);
