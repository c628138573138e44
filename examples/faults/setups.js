// Two ways to put an ioredis client behind a gateway. Each returns the `gateway`, a function `redis` that runs a Redis
// command, and a function `close`.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { AbstractConnector, Redis } from 'ioredis';
import { createGateway, createGuest, createPair, createStack } from 'tapkit';

/** Runs the client as an unchanged program, client.js, which connects to `localhost` as usual. */
export async function inCommand(port, options) {
  const guest = await createGuest({ hostPorts: [port] });
  const args = [fileURLToPath(new URL('client.js', import.meta.url)), JSON.stringify({ port, ...options })];
  const child = guest.spawn(process.execPath, args, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] });
  const redis = async (...words) => {
    child.send(words);
    const [{ value, error }] = await once(child, 'message');
    if (error !== undefined) throw new Error(error);
    return value;
  };
  const close = async () => {
    child.kill();
    await guest.close();
  };
  return { gateway: guest.gateway, redis, close };
}

/** Runs the client in this process, on a socket from a tapkit stack. This needs no root, device or namespace. */
export async function inThisProcess(port, options) {
  const [inner, outer] = createPair();
  const gateway = await createGateway(outer.interface, { allow: [`localhost:${port}`] });
  const stack = await createStack(inner.interface, { dhcp: true });
  class Connector extends AbstractConnector {
    async connect() {
      // A guest reaches the host machine's loopback by connecting to the gateway's address.
      this.stream = stack.connect(port, gateway.ipv4.gateway);
      return this.stream;
    }
  }
  const client = new Redis({ Connector, ...options }).on('error', () => {});
  const close = async () => {
    client.disconnect();
    for (const part of [stack, gateway, inner, outer]) await part.close();
  };
  return { gateway, redis: (...words) => client.call(...words), close };
}

/** Starts a Redis server on a free port of the host machine's loopback. */
export async function startRedis() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  const server = spawn('redis-server', ['--port', port, '--bind', '127.0.0.1', '--save', '']);
  await new Promise((resolve, reject) => {
    server.on('error', reject).stdout.on('data', (text) => /Ready to accept/.test(text) && resolve());
  });
  return { port, stop: () => void server.kill() };
}
