/** The server's answers to single messages (RFC 2131, 4.3.2). */
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { UNSPECIFIED } from '../../src/wire/addresses.js';
import { buildDhcp, DhcpOption, DhcpType, parseDhcp } from '../../src/wire/dhcp.js';
import { IpAddress } from '../../src/wire/IpAddress.js';
import { startLab } from '../gateway/lab.js';

/** Our client takes no BOOTP, so the parser gives null for it. */
function bootpReply(bytes) {
  return { type: bytes[0] === 2 && DhcpType.BootReply, offered: bytes.subarray(16, 20).join('.') };
}

/** Returns a function that sends a message from a numbered client, and resolves to the answers as `[type, address]`. */
async function startClients() {
  const lab = await startLab();
  const socket = lab.guest.createSocket('udp4').bind(68);
  await once(socket, 'listening');
  socket.setBroadcast(true);
  const answers = [];
  socket.on('message', (bytes) => answers.push(parseDhcp(bytes) ?? bootpReply(bytes)));
  return async (client, type, wish, server = '10.0.2.2', to = '10.0.2.2') => {
    const given = [
      [DhcpOption.RequestedAddress, wish],
      [DhcpOption.Server, server],
    ].filter(([, text]) => text !== null);
    const options = new Map(given.map(([code, text]) => [code, IpAddress.parse(text).toBytes()]));
    const none = { client: UNSPECIFIED[4], offered: UNSPECIFIED[4], relay: UNSPECIFIED[4] };
    const mac = Uint8Array.of(2, 0, 0, 0, 0, client);
    socket.send(buildDhcp({ type, id: 1, broadcast: true, ...none, mac, options }), 67, to);
    await lab.wait(10);
    return answers.splice(0).map((answer) => [answer.type, `${answer.offered}`]);
  };
}

test('a request for another server gets no answer', async () => {
  const send = await startClients();
  expect(await send(1, DhcpType.Request, '10.0.2.20', '10.0.2.9')).toEqual([]);
  expect(await send(1, DhcpType.Request, '10.0.2.20')).toEqual([[DhcpType.Ack, '10.0.2.20']]);
});

test("another client's lease is neither offered nor granted", async () => {
  const send = await startClients();
  await send(1, DhcpType.Request, '10.0.2.20');
  expect(await send(2, DhcpType.Discover, '10.0.2.20')).toEqual([[DhcpType.Offer, '10.0.2.15']]);
  expect(await send(2, DhcpType.Request, '10.0.2.20')).toEqual([[DhcpType.Nak, '0.0.0.0']]);
});

test("a rebooting client that asks for another server's address gets no answer (RFC 2131, 4.3.2)", async () => {
  const send = await startClients();
  const reboot = (wish) => send(1, DhcpType.Request, wish, null, '255.255.255.255');
  expect(await reboot('10.0.2.5')).toEqual([]);
  // An address of another network is wrong whichever server gave it out.
  expect(await reboot('192.168.1.5')).toEqual([[DhcpType.Nak, '0.0.0.0']]);
  expect(await reboot('10.0.2.20')).toEqual([[DhcpType.Ack, '10.0.2.20']]);
});

test('a BOOTP request gets an address that is given to nobody else (RFC 1534, 2)', async () => {
  const send = await startClients();
  const boot = () => send(1, DhcpType.BootRequest, null, null, '255.255.255.255');
  expect([await boot(), await boot()]).toEqual(Array(2).fill([[DhcpType.BootReply, '10.0.2.15']]));
  expect(await send(2, DhcpType.Discover, '10.0.2.15')).toEqual([[DhcpType.Offer, '10.0.2.16']]);
});
