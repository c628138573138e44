// Runs Node's HTTP server on a TAP device, with tapkit's TCP in place of the kernel's. Stop it with Ctrl-C.
//
//   sudo node examples/http-server.js
//   curl http://10.77.0.2/ 'http://[fd77::2]/'
import { createServer } from 'node:http';
import { createStack, openTap, serveOn } from 'tapkit';

const card = await openTap({ hostAddresses: ['10.77.0.1/24', 'fd77::1/64'] });
const stack = await createStack(card.interface, { addresses: ['10.77.0.2/24', 'fd77::2/64'] });

const server = createServer((request, response) => {
  response.end(`Hello, ${request.socket.remoteAddress}. You asked for ${request.url}\n`);
});
await serveOn(stack, server, 80);
console.log(`Serving http://10.77.0.2/ on ${card.name}`);

process.once('SIGINT', async () => {
  await stack.close();
  await card.close();
});
