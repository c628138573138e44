/** Node's `http` server on port 80: on a stack at 10.77.0.2 if the argument is `stack`, and else on Linux's sockets. */
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createStack, openTap, serveOn } from 'tapkit';

const server = createServer((_, response) => response.end('Hello, world\n'));
if (process.argv[2] === 'stack') {
  const card = await openTap({ name: 'tap0' });
  await serveOn(await createStack(card.interface, { addresses: ['10.77.0.2/24'] }), server, { port: 80 });
} else {
  await once(server.listen(80), 'listening');
}
console.log('ready');
