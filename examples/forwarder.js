// Joins two TAP devices, as a cable would. No frame is copied. Stop it with Ctrl-C.
//
//   sudo node examples/forwarder.js [NAME NAME]
import { openTap } from 'tapkit';

const [first = 'tap0', second = 'tap1'] = process.argv.slice(2);
const cards = [await openTap({ name: first }), await openTap({ name: second })];

// `input` owns each packet that it is given. `output` takes ownership, and frees the packet once it is sent.
/** @type {import('tapkit').DataLink[]} */
const links = cards.map((card, side) =>
  card.interface.attachClient({ input: (packet) => links[1 - side].output(packet) }),
);
for (const link of links) link.setPromiscuous(true);

process.once('SIGINT', () => Promise.all(cards.map((card) => card.close())));
console.log(`Forwarding between ${first} and ${second}`);
