/** The stack's TCP against Linux's, where the path between them is hard. */
import { expect, test } from 'vitest';
import { onStack } from '../support/tcp-host.js';

/** Linux downloads `size` bytes, and its firewall applies `rule` to what arrives. */
async function download({ stack, require, sh }, { rule, size, host = '10.77.0.2' }) {
  await sh(`nft add table inet t && nft add chain inet t c '{ type filter hook input priority 0; }' &&
    nft add rule inet t c meta l4proto tcp counter ${rule} drop`);
  const data = require('node:crypto').randomBytes(size);
  const server = stack.createServer((socket) => socket.end(data)).listen(4000);
  const received = await require('node:stream/consumers').buffer(require('node:net').connect(4000, host));
  server.close();
  const sent = Number(/counter packets \d+ bytes (\d+)/.exec(await sh('nft list chain inet t c'))[1]);
  return { same: received.equals(data), cost: sent / size, ...stack.counters().tcp };
}

test.each(['10.77.0.2', 'fd77::2'])(
  'data from %s passes a firewall that drops large packets silently',
  async (host) => {
    const argument = { rule: 'meta length gt 1300', size: 1e6, host };
    expect(await onStack(download, { device: { offload: false }, argument })).toMatchObject({
      same: true,
      mtuFallbacks: 1,
    });
  },
);

test('little is sent in vain into a policer', async () => {
  const argument = { rule: 'limit rate over 2500 kbytes/second burst 128 kbytes', size: 3e6 };
  const { same, cost } = await onStack(download, { device: { offload: false }, argument });
  expect(same).toBe(true);
  expect(cost).toBeLessThan(2.5);
});

test('a fixed local port connects again while Linux and the stack remember the last connection', async () => {
  const reconnect = async ({ stack, require }) => {
    const server = require('node:net')
      .createServer((socket) => socket.pipe(socket))
      .listen(90);
    const replies = [];
    for (const word of ['one', 'two', 'three']) {
      const socket = stack.connect({ host: '10.77.0.1', port: 90, localPort: 5060 }).end(word);
      replies.push(await require('node:stream/consumers').text(socket));
    }
    server.close();
    return [replies, stack.counters().tcp.timeWait];
  };
  expect(await onStack(reconnect)).toEqual([['one', 'two', 'three'], 1]);
});
