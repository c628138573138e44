// One end of an IP tunnel over UDP, encrypted with a key that both ends share. Stop it with Ctrl-C.
//
// It is an example and NOT A VPN: a recorded datagram can be replayed, a key that leaks opens all past traffic, and it
// has had no review. Use WireGuard for real traffic.
//
//   export TUNNEL_KEY=$(openssl rand -hex 32)    # the same at both ends
//   node examples/encrypted-tunnel.js TUNNEL_CIDR LOCAL_ADDRESS PEER_ADDRESS
import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto';
import { mbuf_copydata, mbuf_freem, mbuf_frombytes, openTun, openUdp, toWireFrames } from 'tapkit';

const [cidr, localAddress, remoteAddress] = process.argv.slice(2);
const sharedKey = process.env.TUNNEL_KEY ?? '';
if (remoteAddress === undefined || !/^[0-9a-f]{64}$/i.test(sharedKey)) {
  console.error('Usage: TUNNEL_KEY=64_HEX_DIGITS node encrypted-tunnel.js TUNNEL_CIDR LOCAL_ADDRESS PEER_ADDRESS');
  process.exit(2);
}

// Each datagram holds the sender's salt, a nonce, the encrypted packet and the authentication tag. Each endpoint draws
// a new salt when it starts, and derives its sending key from that salt. The nonce is a counter, so no nonce repeats
// under one key, even after a restart.
const [SALT, HEADER, TAG] = [16, 28, 16];
/** @param {Buffer} salt */
const sessionOf = (salt) => ({
  salt,
  key: Buffer.from(hkdfSync('sha256', Buffer.from(sharedKey, 'hex'), salt, 'tapkit example tunnel', 32)),
});
const own = sessionOf(randomBytes(SALT));
const nonce = Buffer.alloc(HEADER - SALT);
let peer = sessionOf(randomBytes(SALT));
let sent = 0n;
let refused = 0;

/** @param {Buffer} packet */
function encrypt(packet) {
  nonce.writeBigUInt64BE(sent++, 4);
  const cipher = createCipheriv('chacha20-poly1305', own.key, nonce, { authTagLength: TAG });
  return Buffer.concat([own.salt, nonce, cipher.update(packet), cipher.final(), cipher.getAuthTag()]);
}

/**
 * Throws unless the datagram comes from another holder of the shared key.
 * @param {Buffer} datagram
 */
function decrypt(datagram) {
  const salt = datagram.subarray(0, SALT);
  if (datagram.length <= HEADER + TAG || salt.equals(own.salt))
    throw new Error('The datagram is truncated, or is one of our own');
  const session = salt.equals(peer.salt) ? peer : sessionOf(salt);
  const decipher = createDecipheriv('chacha20-poly1305', session.key, datagram.subarray(SALT, HEADER), {
    authTagLength: TAG,
  });
  decipher.setAuthTag(datagram.subarray(-TAG));
  const packet = decipher.update(datagram.subarray(HEADER, -TAG));
  decipher.final();
  peer = session;
  return packet;
}

/**
 * Frees a packet, passes its bytes through `change`, and sends the result on `link`.
 * @param {import('tapkit').mbuf_t} packet
 * @param {(bytes: Buffer) => Buffer} change
 * @param {import('tapkit').DataLink} link
 */
function relay(packet, change, link) {
  const bytes = mbuf_copydata(packet);
  mbuf_freem(packet);
  const changed = mbuf_frombytes(change(bytes));
  if (changed !== null) link.output(changed);
}

// The UDP card is an Ethernet card, but in promiscuous mode it carries any data of 14 bytes or more, such as
// ciphertext. The TUN device's MTU leaves room for all outer headers on a path of 1,500 bytes.
const wire = await openUdp({ localAddress, remoteAddress, remotePort: 4790 });
const device = await openTun({ mtu: 1400, hostAddresses: [cidr] });

/** @type {import('tapkit').DataLink} */
const toPeer = wire.interface.attachClient({
  input(datagram) {
    try {
      relay(datagram, decrypt, toLinux);
    } catch {
      refused++;
    }
  },
});
toPeer.setPromiscuous(true);
// With offloads, Linux hands over packets of up to 64 KiB with partial checksums. toWireFrames segments them and
// completes their checksums, which cannot be done after encryption.
/** @type {import('tapkit').FrameSink} */
const encrypting = { frame: (packet) => relay(packet, encrypt, toPeer) };
const toLinux = device.interface.attachClient({ input: (packet) => toWireFrames(packet, 'ip', encrypting) });

process.once('SIGINT', async () => {
  await Promise.all([device.close(), wire.close()]);
  console.log(`${refused} datagrams refused`);
});
console.log(`${device.name} is up as ${cidr}, through ${remoteAddress}`);
