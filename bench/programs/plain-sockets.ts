/** Discard and chargen as a user would first write them, with `data` events and `write`, and no `onread`. */
import { createStack, openTap } from 'tapkit';

const block = Buffer.alloc(128 * 1024, 'tapkit');
const card = await openTap({ name: 'tap0' });
const stack = await createStack(card.interface, { addresses: ['10.77.0.2/24'] });
const tuneProcess = process.argv.includes('--tune');

stack.createServer({ tuneProcess }, (socket) => socket.on('error', () => {}).on('data', () => {})).listen(9);
stack
  .createServer((socket) => {
    const send = (error?: Error | null) => error || socket.write(block, send);
    socket.on('error', () => {});
    send();
  })
  .listen(19);
