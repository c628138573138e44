// Puts the v86 emulators in your browser on one network with a TAP device. Each WebSocket message carries one Ethernet
// frame. The relay needs `npm install ws`. Stop it with Ctrl-C.
//
//   sudo node examples/v86-relay.js ORIGIN [PORT]    # ORIGIN is where your page is, like http://localhost:8000
//
// In the page: `new V86({ net_device: { relay_url: 'ws://127.0.0.1:8086/' }, … })`. Give the guest 10.77.0.2/24; this
// machine is 10.77.0.1. Any page that you visit can reach your loopback address, so the relay accepts only pages from
// ORIGIN. That check keeps out other sites, but not programs on this machine, which can claim any origin.
import { createBridge, createFrameStream, createPair, openTap } from 'tapkit';
import { WebSocketServer } from 'ws';

const [page = '', port = '8086'] = process.argv.slice(2);
if (!/^https?:\/\//.test(page) || !URL.canParse(page)) {
  console.error('Usage: node v86-relay.js ORIGIN [PORT]');
  process.exit(2);
}
const { origin } = new URL(page);
const [MOST_GUESTS, MOST_UNSENT_BYTES, LONGEST_FRAME] = [16, 1 << 20, 1522];

const device = await openTap({ hostAddresses: ['10.77.0.1/24'] });
const bridge = createBridge([device.interface]);
/** @type {WebSocketServer} */
const server = new WebSocketServer({
  host: '127.0.0.1',
  port: Number(port),
  maxPayload: LONGEST_FRAME,
  verifyClient: (client, answer) => answer(client.origin === origin && server.clients.size < MOST_GUESTS, 403),
});

// Each guest is connected to the bridge by its own in-memory pair of cards.
server.on('connection', (socket) => {
  const cable = createPair();
  bridge.add(cable[0].interface);
  const frames = createFrameStream(cable[1].interface);
  // Frames for the guest are dropped while the WebSocket's buffer is full. The callback of `write` ignores errors, so a
  // frame of an invalid size does not destroy the stream.
  frames.on('data', (frame) => socket.bufferedAmount < MOST_UNSENT_BYTES && socket.send(frame));
  frames.on('drain', () => socket.resume());
  socket.on('message', (frame, isBinary) => {
    if (isBinary && Buffer.isBuffer(frame) && !frames.write(frame, () => {})) socket.pause();
  });
  socket.on('error', () => socket.terminate());
  socket.on('close', () => Promise.all(cable.map((card) => card.close())));
});

server.on('listening', () => console.log(`Relaying ws://127.0.0.1:${port}/ to ${device.name}, for pages of ${origin}`));
process.once('SIGINT', () => {
  for (const socket of server.clients) socket.terminate();
  server.close();
  return device.close();
});
