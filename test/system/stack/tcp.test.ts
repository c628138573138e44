import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createNamespace, temporaryFolder } from '../support/namespace.js';
import { onStack } from '../support/tcp-host.js';
import { savedPem } from '../support/worlds.js';

function certificate() {
  const file = savedPem('IP:10.77.0.1,IP:10.77.0.2,IP:fd77::2,DNS:linux.test');
  const pem = readFileSync(file, 'utf8');
  return { key: pem, cert: pem, file };
}

test.each([true, false])("curl uses Node's http and https servers on the stack (offload %s)", async (offload) => {
  const body = async ({ tapkit, stack, require, sh }, { file, ...keys }) => {
    const echo = (request, response) => request.pipe(response.setHeader('client', request.socket.remoteAddress));
    await tapkit.serveOn(stack, require('node:http').createServer(echo), 8080);
    await tapkit.serveOn(stack, require('node:https').createServer(keys, echo), { port: 443 });
    await sh(`head -c 3000000 /dev/urandom > ${file}.sent`);
    const clients = [];
    for (const url of ['http://10.77.0.2:8080', 'http://[fd77::2]:8080', 'https://10.77.0.2', 'https://[fd77::2]']) {
      const curl = `curl -sS --noproxy '*' --cacert ${file} --data-binary @${file}.sent -o ${file}.got -D - '${url}'`;
      clients.push(/client: (\S+)/.exec(await sh(`${curl} && cmp ${file}.sent ${file}.got`))[1]);
    }
    return clients;
  };
  const clients = await onStack(body, { device: { offload }, argument: certificate() });
  expect(clients).toEqual(['::ffff:10.77.0.1', 'fd77::1', '::ffff:10.77.0.1', 'fd77::1']);
});

test.each([true, false])("Node's http, https and tls clients reach Linux's servers (offload %s)", async (offload) => {
  const body = async ({ tapkit, stack, require, once }, { key, cert }) => {
    const [http, https, { text }] = ['http', 'https', 'stream/consumers'].map((name) => require(`node:${name}`));
    const answer = async (request, response) =>
      response.end(`${request.socket.remoteAddress} ${(await text(request)).length}`);
    const servers = [http.createServer(answer).listen(8080), https.createServer({ key, cert }, answer).listen(443)];
    const lookup = (_name, _options, done) => done(null, 'fd77::1', 6);
    const plain = tapkit.createHttpAgent(stack, { keepAlive: true });
    const secure = tapkit.createHttpsAgent(stack, { keepAlive: true, ca: cert, lookup });
    const post = (url, agent) => {
      const request = (url.startsWith('https') ? https : http)
        .request(url, { agent, method: 'POST' })
        .end('x'.repeat(2e6));
      return once(request, 'response').then(
        async ([reply]) => `${await text(reply)} ${request.reusedSocket}`,
        (error) => error.code,
      );
    };
    const seen = [];
    for (const url of [
      'http://10.77.0.1:8080',
      'http://10.77.0.1:8080',
      'http://[fd77::1]:8080',
      'http://10.77.0.1:81',
    ]) {
      seen.push(await post(url, plain));
    }
    for (const host of ['10.77.0.1', '10.77.0.1', 'linux.test', 'wrong.test', '10.77.0.1:81']) {
      seen.push(await post(`https://${host}`, secure));
    }
    const socket = tapkit.connectTls(stack, { host: '10.77.0.1', port: 443, ca: cert });
    socket.write('GET / HTTP/1.0\r\n\r\n');
    await once(socket, 'secureConnect');
    seen.push(`${socket.authorized} ${socket.remoteAddress} ${(await text(socket)).slice(0, 12)}`);
    for (const server of servers) server.close().closeAllConnections();
    return seen;
  };
  const [four, six] = ['::ffff:10.77.0.2 2000000', 'fd77::2 2000000'];
  const both = [`${four} false`, `${four} true`, `${six} false`];
  expect(await onStack(body, { device: { offload }, argument: certificate() })).toEqual([
    ...[...both, 'ECONNREFUSED'],
    ...[...both, 'ERR_TLS_CERT_ALTNAME_INVALID', 'ECONNREFUSED'],
    'true 10.77.0.1 HTTP/1.1 200',
  ]);
});

test("an http server's own timeouts and close() work on the stack", async () => {
  const body = async ({ tapkit, stack, require, once }) => {
    const server = require('node:http').createServer({ headersTimeout: 50, connectionsCheckingInterval: 20 });
    const listener = await tapkit.serveOn(stack, server, 8080);
    const client = require('node:net').connect(8080, '10.77.0.2');
    client.write('GET / HTTP/1.1\r\n');
    const reply = await require('node:stream/consumers').text(client);
    server.close();
    await once(listener, 'close');
    return reply;
  };
  expect(await onStack(body)).toMatch(/^HTTP\/1.1 408/);
});

test.each(['stack', 'Linux'])('50 MB reach a reader on the %s side that pauses, in bounded memory', async (reader) => {
  const body = async ({ stack, require, once, sleep }, reader) => {
    const { createHash, randomBytes } = require('node:crypto');
    const server = stack.createServer().listen(4000);
    const linux = require('node:net').connect(4000, 'fd77::2');
    const [ours] = await once(server, 'connection');
    const [from, to] = reader === 'stack' ? [linux, ours] : [ours, linux];
    const [sent, received] = [createHash('sha1'), createHash('sha1')];
    function* pieces() {
      for (let i = 0; i < 500; i++) {
        const piece = randomBytes(100_000);
        sent.update(piece);
        yield piece;
      }
    }
    require('node:stream').Readable.from(pieces(), { objectMode: false }).pipe(from);
    let [buffered, pauseAt] = [0, 0];
    for await (const chunk of to) {
      received.update(chunk);
      if (to.bytesRead < pauseAt) continue;
      pauseAt += 12e6;
      await sleep(150);
      buffered = Math.max(buffered, stack.counters().tcp.bufferedBytes + ours.readableLength + ours.writableLength);
    }
    return { same: sent.digest('hex') === received.digest('hex'), bytes: to.bytesRead, buffered };
  };
  const { buffered, ...rest } = await onStack(body, { argument: reader });
  expect(rest).toEqual({ same: true, bytes: 50e6 });
  expect(buffered).toBeGreaterThan(100_000);
  expect(buffered).toBeLessThan(5.5e6);
});

test.each([1500, 9000])('at MTU %i the MSS option and the segments match it', async (mtu) => {
  const body = async ({ tapkit, card, sh }, file) => {
    const capture = await tapkit.createCapture(card.interface, { file });
    for (const host of ['10.77.0.2', 'fd77::2']) await sh(`bash -c 'head -c 200000 < /dev/tcp/${host}/19' > /dev/null`);
    await capture.close();
    return sh(`tcpdump -nr ${file} src port 19`);
  };
  const dump = await onStack(body, {
    device: { mtu, offload: false },
    argument: join(temporaryFolder(), 'tcp.pcapng'),
  });
  for (const [source, headers] of [
    ['10.77.0.2.19', 40],
    ['fd77::2.19', 60],
  ]) {
    const lines = dump.split('\n').filter((line) => line.includes(source));
    expect(lines[0]).toContain(`mss ${mtu - headers},`);
    expect(Math.max(...lines.map((line) => Number(/length (\d+)/.exec(line)[1])))).toBe(mtu - headers - 12);
  }
});

test('a router with a smaller MTU is found out, and the data gets through', async () => {
  const body = async ({ stack, require, sh, until }) => {
    const listen = "require('net').createServer((s) => s.pipe(s)).listen(7, () => console.log('ready'))";
    const far = require('node:child_process').spawn('unshare', ['-n', process.execPath, '-e', listen]);
    await until(() => far.stdout.read());
    await sh(`ip link add near type veth peer name far netns ${far.pid} && ip addr add 10.78.0.1/24 dev near
      ip link set near up && ip route replace 10.78.0.0/24 dev near mtu lock 1000 && echo 1 > /proc/sys/net/ipv4/ip_forward
      nsenter -n -t ${far.pid} sh -c 'ip addr add 10.78.0.2/24 dev far && ip link set far up && ip route add default via 10.78.0.1'`);
    stack.addRoute({ destination: 'default', gateway: '10.77.0.1' });
    const echoed = await require('node:stream/consumers').text(stack.connect(7, '10.78.0.2').end('x'.repeat(100_000)));
    far.kill();
    return { length: echoed.length, resent: stack.counters().tcp.retransmits > 0 };
  };
  expect(await onStack(body, { device: { offload: false } })).toEqual({ length: 100_000, resent: true });
});

test('Linux and the stack exchange 3 MB each way over a link that loses, repeats, reorders and corrupts', async () => {
  const ns = await createNamespace();
  const result = await ns.program(async ({ tapkit, require }) => {
    const tap = await tapkit.openTap({ hostAddresses: ['10.77.0.1/24'] });
    const [port, card] = tapkit.createPair();
    const impairment = { delay: '1ms', loss: '1%', duplicate: '1%', reorder: '2%', corrupt: '0.5%', seed: 5 };
    tapkit.createBridge([tap.interface, port.interface], { impairment });
    const stack = await tapkit.createStack(card.interface, { addresses: ['10.77.0.2/24'] });
    await tapkit.startServices(stack, ['echo']);
    const data = require('node:crypto').randomBytes(3e6);
    const echoed = await require('node:stream/consumers').buffer(require('node:net').connect(7, '10.77.0.2').end(data));
    const { fastRecoveries, outOfOrder } = stack.counters().tcp;
    for (const part of [stack, tap, port, card]) await part.close();
    return { same: echoed.equals(data), repaired: fastRecoveries > 5 && outOfOrder > 5 };
  });
  expect(result).toEqual({ same: true, repaired: true });
});

test('a transfer fails when the device is deleted', async () => {
  const body = async ({ stack, card, require, once, sh }) => {
    card.on('error', () => {});
    const server = require('node:net')
      .createServer((socket) =>
        socket
          .on('error', () => {})
          .resume()
          .unref(),
      )
      .listen(9);
    const socket = stack.connect(9, '10.77.0.1');
    const write = (error) => error || socket.write(Buffer.alloc(100_000), () => setTimeout(write, 1, socket.destroyed));
    write();
    await once(socket, 'connect');
    const [[error]] = await Promise.all([once(socket, 'error'), sh('ip link del tap0')]);
    server.close();
    return error.message;
  };
  expect(await onStack(body)).toContain('tap0');
});

test('the HTTP server example answers curl, and stops on Ctrl-C', async () => {
  const ns = await createNamespace();
  const example = ns.start([process.execPath, 'examples/http-server.js']);
  await example.waitFor(/Serving/);
  expect(await ns.sh("curl -sS --noproxy '*' 'http://[fd77::2]/path'")).toBe('Hello, fd77::1. You asked for /path\n');
  expect(await example.stop()).toMatchObject({ status: 0, stderr: '' });
});

test.each([{}, { tuneProcess: true }])('a long download fits in a heap of 24 MiB, with %j', async (options) => {
  const download = async ({ stack, once, require }, options) => {
    const server = stack.createServer(options).listen(5000);
    require('node:net').connect(5000, '10.77.0.2').end(Buffer.alloc(50e6));
    const [socket] = await once(server, 'connection');
    await once(socket.resume(), 'end');
    return socket.bytesRead;
  };
  expect(await onStack(download, { argument: options, nodeFlags: ['--max-old-space-size=24'] })).toBe(50e6);
});

test('only tuneProcess puts ballast in the heap, and it goes with the socket', async () => {
  const growth = async ({ stack, once, require, sleep }) => {
    const heap = async () => {
      await sleep(10);
      globalThis.gc();
      return process.memoryUsage().heapUsed;
    };
    const results = [];
    for (const tuneProcess of [false, true]) {
      const before = await heap();
      const server = stack.createServer({ tuneProcess, allowHalfOpen: true }).listen(0);
      require('node:net').connect(server.address().port, '10.77.0.2').end(Buffer.alloc(10e6));
      const [socket] = await once(server, 'connection');
      await once(socket.resume(), 'end');
      results.push((await heap()) - before > 8e6);
      await once(socket.end(), 'close');
      results.push((await heap()) - before > 8e6);
    }
    return results;
  };
  expect(await onStack(growth, { nodeFlags: ['--expose-gc'] })).toEqual([false, false, true, false]);
});
