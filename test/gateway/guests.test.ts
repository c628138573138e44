/** Which guest is the first, and what becomes of its flows when another takes its place. */
import { expect, test } from 'vitest';
import { buildDhcp, DhcpOption, DhcpType } from '../../src/wire/dhcp.js';
import { IpAddress } from '../../src/wire/IpAddress.js';
import { SERVER, startLab } from './lab.js';
import { datagram } from './packets.js';

const NOWHERE = IpAddress.parse('0.0.0.0');
const publish = [{ hostPort: 2222, guestPort: 22 }];

/** A card asks for an address that it remembers, and is granted it. */
async function request(lab, card, address) {
  const options = new Map([[DhcpOption.RequestedAddress, IpAddress.parse(address).toBytes()]]);
  const mac = Uint8Array.of(2, 0, 0, 0, 0, card);
  const fields = { id: card, flags: 0, seconds: 0, client: NOWHERE, offered: NOWHERE, relay: NOWHERE };
  lab.inject(datagram(68, '255.255.255.255', 67, buildDhcp({ ...fields, type: DhcpType.Request, mac, options })));
  await lab.settle();
  expect(lab.gateway.leases()).toContainEqual(expect.objectContaining({ address, mac: `02:00:00:00:00:0${card}` }));
}

const targetOf = (lab) => lab.gateway.published()[0].guestAddress;

function replug(lab) {
  lab.setLink(false);
  lab.setLink(true);
}

test('a published port follows the first guest to the address that it asks for, and stays with it', async () => {
  const lab = await startLab({ guest: false, publish });
  await request(lab, 1, '10.0.2.16');
  await request(lab, 2, '10.0.2.15');
  lab.host.dial(2222);
  await lab.settle();
  expect({ target: targetOf(lab), flow: lab.gateway.flows()[0].address }).toEqual({
    target: '10.0.2.16',
    flow: '10.0.2.16',
  });
  replug(lab);
  expect(targetOf(lab)).toBe('10.0.2.16');
  await request(lab, 3, '10.0.2.40');
  expect(targetOf(lab)).toBe('10.0.2.40');
});

test('it stays with a guest that has the first address without DHCP, and with an address that it was given', async () => {
  const lab = await startLab({ publish: [...publish, { hostPort: 1, guestPort: 1, guestAddress: '10.0.2.99' }] });
  await lab.connect();
  await request(lab, 1, '10.0.2.16');
  expect(lab.gateway.published().map(({ guestAddress }) => guestAddress)).toEqual(['10.0.2.15', '10.0.2.99']);
});

test("a new card that is granted a guest's address ends that guest's flows, and the same card does not", async () => {
  const lab = await startLab({ guest: false });
  await lab.boot({ dhcp: true, slaac: true });
  await lab.connect(80, SERVER[4]);
  await (await lab.udp()).say('x');
  replug(lab);
  await lab.wait(10_000);
  expect(lab.reasons()).toEqual([]);
  // Only the gateway sees this outage, so the old guest does not ask for its address again.
  lab.setLink(false, [lab.cards[0]]);
  lab.setLink(true);
  await request(lab, 1, '10.0.2.15');
  expect({ reasons: lab.reasons(), sockets: lab.host.open }).toEqual({ reasons: ['newGuest', 'newGuest'], sockets: 0 });
});

test('a guest that has restarted is asked about its flows as soon as the link is back', async () => {
  const lab = await startLab();
  const [, far] = await lab.connect();
  lab.setLink(false);
  await lab.guest.close();
  await lab.boot();
  lab.setLink(true);
  await lab.until(() => far.ending === 'reset', 100);
});
