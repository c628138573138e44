/** Every call that takes options names one that it does not know. */
import { once } from 'node:events';
import http from 'node:http';
import { PassThrough } from 'node:stream';
import { expect, onTestFinished, test, vi } from 'vitest';
import * as t from '../../src/index.js';
import { driver } from '../network/fixtures.js';
import { twoHosts } from '../sockets/hosts.js';

function watchWarnings() {
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  return spy.mock.calls;
}

const closeAll = (...parts) => Promise.all(parts.flat().map((part) => part.close()));

async function onPair(use) {
  const pair = t.createPair();
  await closeAll((await use(pair[0].interface)) ?? []);
  await closeAll(pair);
}

const ROUTE = { destination: '192.0.2.0/24', gateway: '10.0.0.2' };
const callback = () => {};

/** Each makes its call with `extra` among options that are otherwise right. */
const CALLS = {
  createPair: (extra) => closeAll(t.createPair({ mtu: 1400, ...extra })),
  startController: (extra) => t.startController(driver(), { name: 'x0', ...extra }).close(),
  createBridge: (extra) => t.createBridge([], { maxStations: 9, ...extra }).close(),
  createFrameStream: (extra) => onPair((netif) => t.createFrameStream(netif, { promiscuous: false, ...extra })),
  createCapture: (extra) => onPair((netif) => t.createCapture(netif, { stream: new PassThrough().resume(), ...extra })),
  createStack: (extra) => onPair((netif) => t.createStack(netif, { dadWait: 0, linkLocal: false, ...extra })),
  addInterface: (extra, { near }) => onPair((netif) => near.addInterface(netif, { linkLocal: false, ...extra })),
  addRoute: (extra, { near }) => [near.addRoute({ ...ROUTE, ...extra }), near.removeRoute(ROUTE)],
  removeRoute: (extra, { near }) => [near.addRoute(ROUTE), near.removeRoute({ ...ROUTE, ...extra })],
  ping: (extra, { near }) => near.ping('10.0.0.2', { size: 8, ...extra }),
  createSocket: (extra, { near }) => near.createSocket({ type: 'udp4', ...extra }),
  bind: (extra, { near }) => near.createSocket('udp4').bind({ port: 0, ...extra }),
  connect: (extra, { near }) => near.connect({ port: 9, host: '10.0.0.2', ...extra }).destroy(),
  onread: (extra, { near }) => near.createServer({ onread: { buffer: Buffer.alloc(1), callback, ...extra } }),
  createServer: (extra, { near }) => near.createServer({ noDelay: true, ...extra }),
  listen: (extra, { near }) => near.createServer().listen({ port: 0, ...extra }),
  serveOn: (extra, { near }) => t.serveOn(near, http.createServer(), { port: 0, ...extra }),
  startServices: async (extra, { near }) => (await t.startServices(near, ['echo'], extra)).close(),
  createTimer: (extra) => new t.ManualClock().createTimer(callback, { background: true, ...extra }),
  configure: (extra) => t.mbufPool.configure({ mbufs: 32_768, ...extra }),
  mbuf_set_offload(extra) {
    const m = t.mbuf_allocpacket(60);
    t.mbuf_set_offload(m, { checksum: 'verified', ...extra });
    t.mbuf_freem(m);
  },
};

test.each(Object.entries(CALLS))('%s warns once, and goes on', async (name, call) => {
  const hosts = call.length > 1 ? await twoHosts() : null;
  const warnings = watchWarnings();
  await call({ notGiven: undefined }, hosts);
  expect(warnings).toEqual([]);
  for (let i = 0; i < 2; i++) await call({ [`${name}Typo`]: 1 }, hosts);
  const message = expect.stringMatching(new RegExp(`has no option "${name}Typo"; it takes \\w+`));
  expect(warnings).toEqual([[message, { code: 'TAPKIT_UNKNOWN_OPTION' }]]);
});

test('options that are not an object are named too', async () => {
  const warnings = watchWarnings();
  await onPair((netif) => t.createStack(netif, '10.0.0.1/24'));
  expect(warnings.map(([message]) => message)).toEqual(['A stack takes its options as an object, not as a string']);
});

test('devices and impairments refuse', async () => {
  await expect(t.openTun({ mac: '02:00:00:00:00:01' })).rejects.toThrow(
    'A TUN device has no option "mac"; it takes name',
  );
  expect(() => t.createBridge([], { impairment: { lag: 1 } })).toThrow('An impairment has no option "lag"');
});

test("the options that Node's HTTP client passes on cause no warning", async () => {
  const { near, far } = await twoHosts();
  await t.serveOn(
    far,
    http.createServer((_, response) => response.end()),
    80,
  );
  const warnings = watchWarnings();
  const createConnection = (options) => near.connect(options);
  const agents = [t.createHttpAgent(near), Object.assign(new http.Agent(), { createConnection })];
  for (const way of [...agents.map((agent) => ({ agent })), { createConnection }]) {
    const [response] = await once(http.get('http://10.0.0.2/page', { headers: { a: 'b' }, ...way }), 'response');
    await once(response.resume(), 'end');
  }
  t.connectTls(near, { port: 80, host: '10.0.0.2', rejectUnauthorized: false }).destroy();
  expect(warnings).toEqual([]);
});
