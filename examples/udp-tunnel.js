// One end of an IP tunnel over UDP, with no encryption or authentication. Stop it with Ctrl-C.
//
//   node examples/udp-tunnel.js TUNNEL_CIDR LOCAL_ADDRESS PEER_ADDRESS
//
// Between two namespaces, as root:
//
//   ip netns add a && ip netns add b
//   ip link add wire netns a type veth peer name wire netns b
//   ip -n a address add 192.0.2.1/24 dev wire && ip -n a link set wire up
//   ip -n b address add 192.0.2.2/24 dev wire && ip -n b link set wire up
//   ip netns exec a node examples/udp-tunnel.js 10.88.0.1/24 192.0.2.1 192.0.2.2 &
//   ip netns exec b node examples/udp-tunnel.js 10.88.0.2/24 192.0.2.2 192.0.2.1 &
//   ip netns exec a ping 10.88.0.2
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createFrameStream, openTun } from 'tapkit';

const PORT = 4790;
const [cidr, local, peer] = process.argv.slice(2);
if (peer === undefined) {
  console.error('Usage: node udp-tunnel.js TUNNEL_CIDR LOCAL_ADDRESS PEER_ADDRESS');
  process.exit(2);
}

const socket = createSocket({ type: 'udp4', recvBufferSize: 4 << 20 });
await once(socket.bind(PORT, local), 'listening');

// The MTU leaves room for the outer IPv4 and UDP headers on a path of 1,500 bytes.
const card = await openTun({ name: 'tun%d', mtu: 1472, hostAddresses: [cidr] });
const packets = createFrameStream(card.interface);

// Like any link, a tunnel may lose a packet. Given a callback, a bad one does not end the stream or the socket.
const ignoreLoss = () => {};

packets.on('data', (packet) => {
  if (socket.getSendQueueCount() < 1000) socket.send(packet, PORT, peer, ignoreLoss);
});
socket.on('message', (packet, { address }) => {
  if (address === peer && !packets.writableNeedDrain) packets.write(packet, ignoreLoss);
});

packets.on('close', () => socket.close());
process.once('SIGINT', () => card.close());
console.log(`${card.name} is up as ${cidr}, through ${peer}`);
