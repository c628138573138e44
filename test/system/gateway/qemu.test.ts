import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createNamespace, temporaryFolder } from '../support/namespace.js';
import { startGuest } from '../support/qemu.js';

/** A stack that serves a random file on port 80, and prints its hash and that of what it is sent on port 81. */
async function runStack({ tapkit, require, once }, path) {
  const { createHash, randomBytes } = require('node:crypto');
  const hash = (bytes) => createHash('sha256').update(bytes).digest('hex');
  const card = path
    ? tapkit.createStreamCard()
    : await tapkit.openUdp({ remoteAddress: '127.0.0.1', remotePort: 5001, localPort: 5000 });
  if (path)
    await once(
      require('node:net')
        .createServer((socket) => card.connect(socket))
        .listen(path),
      'listening',
    );
  const stack = await tapkit.createStack(card.interface, { addresses: ['10.77.0.2/24'] });
  const file = randomBytes(3e6);
  stack.createServer((socket) => socket.end(file).resume()).listen(80);
  stack
    .createServer(async (socket) => console.log(`received ${hash(Buffer.concat(await socket.toArray()))}`))
    .listen(81);
  console.log(`serving ${hash(file)}`);
  await once(process, 'SIGINT');
}

const SCRIPT = `ip address add 10.77.0.3/24 dev eth0
  ping -c 2 -i 0.2 -s 1472 -w 20 10.77.0.2
  nc 10.77.0.2 80 -e sh -c 'cat > /file'; sha256sum /file
  nc 10.77.0.2 81 < /file`;

test.each(['stream', 'dgram'])(
  'a QEMU guest pings the stack, and moves a file both ways, over -netdev %s',
  { timeout: 180_000 },
  async (kind) => {
    const ns = await createNamespace();
    const path = join(temporaryFolder(), 'wire');
    const stack = ns.startProgram(runStack, kind === 'stream' ? path : null);
    const [, hash] = await stack.waitFor(/serving (\w+)/);
    const inet = (side, port) => `${side}.type=inet,${side}.host=127.0.0.1,${side}.port=${port}`;
    const netdev =
      kind === 'stream'
        ? `stream,addr.type=unix,addr.path=${path}`
        : `dgram,${inet('local', 5001)},${inet('remote', 5000)}`;
    const { status, stdout, stderr } = await (await startGuest(ns, netdev, SCRIPT)).exited;
    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
    expect(stdout).toMatch(new RegExp(`2 packets received.*${hash}  /file`, 's'));
    expect((await stack.waitFor(/received (\w+)/))[1]).toBe(hash);
  },
);
