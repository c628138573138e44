/** Runs the same scenarios on Node's own sockets and on the stack's, so that a test can compare what they saw. */
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createNamespace, temporaryFolder } from './namespace.js';

/** A new key and its certificate for these names, in one PEM text. */
export function createPem(names = 'IP:10.77.0.1') {
  const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', '-'];
  const subject = ['-subj', '/CN=test', '-addext', `subjectAltName=${names}`];
  return execFileSync('openssl', ['req', '-x509', ...key, ...subject], { encoding: 'utf8', stdio: 'pipe' });
}

/** As `createPem`, in a file. Returns its path. */
export function savedPem(names) {
  const file = join(temporaryFolder(), 'server.pem');
  writeFileSync(file, createPem(names));
  return file;
}

/** Runs in the namespace. `here` is the clients' side, and `there` the servers', at 10.77.0.1. */
async function runScenarios(tools, { world, source, pem }) {
  const { tapkit, require, sh, once, sleep } = tools;
  const [net, tls, http, http2, dgram] = ['net', 'tls', 'http', 'http2', 'dgram'].map((name) =>
    require(`node:${name}`),
  );
  const linux = {
    connect: net.connect,
    createServer: net.createServer,
    createTcpSocket: (options) => new net.Socket(options),
    createSocket: dgram.createSocket,
    connectTls: tls.connect,
    connectHttp2: http2.connect,
    agent: (options) => new http.Agent(options),
    adopt: (server) => server,
  };
  const on = async (card, address) => {
    const stack = await tapkit.createStack(card.interface, { addresses: [address] });
    const calls = ['connect', 'createServer', 'createTcpSocket', 'createSocket'];
    return {
      ...Object.fromEntries(calls.map((name) => [name, stack[name].bind(stack)])),
      connectTls: (...values) => tapkit.connectTls(stack, ...values),
      connectHttp2: (...values) => tapkit.connectHttp2(stack, ...values),
      agent: (options) => tapkit.createHttpAgent(stack, options),
      adopt: (server) => tapkit.redirectListen(stack, server),
    };
  };
  const tap = async (address) => (await tapkit.openTap({ hostAddresses: [address] })).unref();
  const [THERE, HERE] = ['10.77.0.1/24', '10.77.0.2/24'];
  const [here, there] = await {
    net: () => sh('ip address add 10.77.0.1/32 dev lo').then(() => [linux, linux]),
    pair: () => Promise.all(tapkit.createPair().map((card, n) => on(card, n === 0 ? HERE : THERE))),
    'TAP, as the client': async () => [await on(await tap(THERE), HERE), linux],
    'TAP, as the server': async () => [linux, await on(await tap(HERE), THERE)],
  }[world]();

  const host = '10.77.0.1';
  const closed = (emitter) => new Promise((resolve) => emitter.once('close', resolve));
  const kit = { here, there, host, pem, net, tls, http, http2, once, sleep, closed };
  /** Resolves to the port. The server closes after its first connection. */
  kit.serveOnce = async (server) => {
    await once(server.listen(0), 'listening');
    return server.once('connection', () => server.close()).address().port;
  };
  kit.pair = async (serverOptions, clientOptions) => {
    const server = there.createServer(serverOptions);
    const client = here.connect({ host, port: await kit.serveOnce(server), ...clientOptions });
    return [client, (await Promise.all([once(server, 'connection'), once(client, 'connect')]))[0][0]];
  };
  /** Resolves at `close` to the events in their order, each with its first value and the socket's state. */
  kit.record = (socket, ...more) => {
    const events = [];
    for (const name of ['lookup', 'connect', 'ready', 'end', 'timeout', 'error', 'close', ...more]) {
      socket.on(name, (value) => events.push(`${name} ${value?.code ?? value} ${socket.readyState}`));
    }
    return closed(socket).then(() => events);
  };
  kit.thrown = (call) => {
    try {
      call();
      return 'nothing';
    } catch (error) {
      return `${error.name} ${error.code}`;
    }
  };
  /** Whether the process would exit now, were it left alone. */
  kit.wouldExit = () =>
    new Promise((resolve) => {
      const settle = (result) => {
        clearTimeout(timer);
        process.off('beforeExit', exits);
        setImmediate(resolve, result);
      };
      const exits = () => settle(true);
      const timer = setTimeout(settle, 400, false).unref();
      process.on('beforeExit', exits);
    });

  const results = {};
  for (const [name, scenario] of Object.entries(require('node:vm').runInThisContext(`(${source})`)(kit))) {
    const watchdog = setTimeout(() => process.emit('error', new Error(`"${name}" did not finish`)), 10_000).unref();
    results[name] = await scenario();
    clearTimeout(watchdog);
  }
  return results;
}

/**
 * Defines a test for each place of the stack. `scenarios(kit)` returns functions by name, and sees nothing around it.
 * `expected` holds results that Node's own sockets must give, so that two failures cannot pass for agreement.
 */
export function compareWithNode(subject, scenarios, expected) {
  let pem = null;
  let reference = null;
  const run = async (world) => {
    pem ??= createPem();
    return (await createNamespace()).program(runScenarios, { world, source: scenarios.toString(), pem });
  };
  test.each(['pair', 'TAP, as the client', 'TAP, as the server'])(
    `${subject} as with Node's sockets: %s`,
    async (world) => {
      reference ??= await run('net');
      expect(reference).toMatchObject(expected);
      expect(await run(world)).toEqual(reference);
    },
  );
}
