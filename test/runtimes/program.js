/** Uses what needs no addon, then tries what does, and prints the results. It runs under other runtimes and in bundles. */
import { once } from 'node:events';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import * as tapkit from '../../dist/index.js';

async function withoutAddon() {
  const cards = tapkit.createPair();
  const gateway = await tapkit.createGateway(cards[0].interface, { dns: { hosts: { 'echo.test': '10.0.2.15' } } });
  const stack = await tapkit.createStack(cards[1].interface, { dhcp: true });
  const server = stack.createServer((socket) => socket.pipe(socket));
  await once(server.listen(7), 'listening');
  await tapkit.serveOn(
    stack,
    http.createServer((_, response) => response.end('page')),
    80,
  );
  const [response] = await once(http.get('http://echo.test/', { agent: tapkit.createHttpAgent(stack) }), 'response');
  const result = {
    http: await text(response),
    ping: (await stack.ping('10.0.2.2')).bytes,
    echo: await text(stack.connect(7, 'echo.test').end('hello')),
  };
  for (const part of [stack, gateway, ...cards]) await part.close();
  return result;
}

async function main() {
  const attempt = (open) =>
    open()
      .then((card) => card.close())
      .then(
        () => 'works',
        ({ code, message }) => `${code}: ${message}`,
      );
  const result = {
    ...(await withoutAddon()),
    tap: await attempt(() => tapkit.openTap()),
    udp: await attempt(() => tapkit.openUdp({ remoteAddress: '127.0.0.1', vni: 1 })),
    guest: await attempt(() => tapkit.createGuest()),
  };
  console.log(JSON.stringify(result));
}

main();
