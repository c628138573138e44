// A stateless firewall between two TAP devices. From the outside it lets in only ARP, ICMP, TCP to port 80, and TCP
// segments that do not open a connection. Everything from the inside passes. Stop it with Ctrl-C.
//
//   sudo node examples/firewall.js
import { mbuf_freem, openTap, PacketHeaders } from 'tapkit';

const [ARP, ICMP, TCP, ICMPV6] = [0x0806, 1, 6, 58];
const [SYN, ACK] = [0x02, 0x10];
const cards = [await openTap({ name: 'outside' }), await openTap({ name: 'inside' })];
const headers = new PacketHeaders('ethernet');
let dropped = 0;

/** @param {import('tapkit').mbuf_t} packet */
function allowed(packet) {
  if (!headers.read(packet)) return headers.etherType === ARP;
  if (headers.protocol === ICMP || headers.protocol === ICMPV6) return true;
  if (headers.protocol !== TCP || headers.fragment || headers.transportOffset < 0) return false;
  return headers.destinationPort === 80 || (headers.tcpFlags & (SYN | ACK)) !== SYN;
}

/** @type {import('tapkit').DataLink} */
const outside = cards[0].interface.attachClient({
  input(packet) {
    if (allowed(packet)) return inside.output(packet);
    dropped++;
    mbuf_freem(packet);
  },
});
const inside = cards[1].interface.attachClient({ input: (packet) => outside.output(packet) });
for (const link of [outside, inside]) link.setPromiscuous(true);

process.once('SIGINT', async () => {
  await Promise.all(cards.map((card) => card.close()));
  console.log(`${dropped} frames dropped`);
});
console.log('Filtering from outside to inside');
