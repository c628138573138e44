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
import { openTun, openUdp } from 'tapkit';

const [cidr, localAddress, remoteAddress] = process.argv.slice(2);
if (remoteAddress === undefined) {
  console.error('Usage: node udp-tunnel.js TUNNEL_CIDR LOCAL_ADDRESS PEER_ADDRESS');
  process.exit(2);
}

// The MTU leaves room for the outer IPv6 and UDP headers on a path of 1,500 bytes.
const mtu = 1452;
const wire = await openUdp({ type: 'ip', mtu, localAddress, remoteAddress, remotePort: 4790 });
const device = await openTun({ mtu, hostAddresses: [cidr] });

/** @type {import('tapkit').DataLink} */
const toPeer = wire.interface.attachClient({ input: (packet) => toLinux.output(packet) });
const toLinux = device.interface.attachClient({ input: (packet) => toPeer.output(packet) });

process.once('SIGINT', () => Promise.all([device.close(), wire.close()]));
console.log(`${device.name} is up as ${cidr}, through ${remoteAddress}`);
