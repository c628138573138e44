// Makes the server at 10.2.0.2:8080, behind the TUN device "back", appear at 203.0.113.1:80 to hosts behind "front".
// Packets keep their offloads, so one header rewrite serves up to 64 KiB of data. Stop it with Ctrl-C.
//
//   sudo node examples/rewriter.js
import { mbuf_freem, openTun, PacketHeaders, parseAddress } from 'tapkit';

const [PUBLIC, SERVER] = [parseAddress('203.0.113.1'), parseAddress('10.2.0.2')];
const cards = [await openTun({ name: 'front' }), await openTun({ name: 'back' })];
const headers = new PacketHeaders('ip');

/** @type {import('tapkit').DataLink} */
const front = cards[0].interface.attachClient({
  input(packet) {
    const request = headers.read(packet) && headers.destination.equals(PUBLIC) && headers.destinationPort === 80;
    if (request && headers.setDestination(SERVER, 8080)) back.output(packet);
    else mbuf_freem(packet);
  },
});
const back = cards[1].interface.attachClient({
  input(packet) {
    const reply = headers.read(packet) && headers.source.equals(SERVER) && headers.sourcePort === 8080;
    if (reply && headers.setSource(PUBLIC, 80)) front.output(packet);
    else mbuf_freem(packet);
  },
});

process.once('SIGINT', () => Promise.all(cards.map((card) => card.close())));
console.log(`Rewriting ${PUBLIC}:80 to ${SERVER}:8080`);
