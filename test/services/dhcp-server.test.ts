/** The server's answers to single messages (RFC 2131, 4.3.2). */
import { expect, test } from 'vitest';
import { UNSPECIFIED } from '../../src/wire/addresses.js';
import { buildDhcp, DhcpOption, DhcpType, parseDhcp } from '../../src/wire/dhcp.js';
import { IpAddress } from '../../src/wire/IpAddress.js';
import { startLab } from '../gateway/lab.js';

/** Returns a function that sends a message from a numbered client, and resolves to the answers as `[type, address]`. */
async function startClients() {
  const lab = await startLab();
  const socket = lab.guest.createSocket('udp4').bind(68);
  const answers = [];
  socket.on('message', (bytes) => answers.push(parseDhcp(bytes)));
  return async (client, type, wish, server = '10.0.2.2') => {
    const given = [
      [DhcpOption.RequestedAddress, wish],
      [DhcpOption.Server, server],
    ];
    const options = new Map(given.map(([code, text]) => [code, IpAddress.parse(text).toBytes()]));
    const none = { client: UNSPECIFIED[4], offered: UNSPECIFIED[4], relay: UNSPECIFIED[4] };
    const mac = Uint8Array.of(2, 0, 0, 0, 0, client);
    socket.send(buildDhcp({ type, id: 1, broadcast: true, ...none, mac, options }), 67, '10.0.2.2');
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
