/** A subclass may use any name that the declarations do not show. */
import { EventEmitter, once } from 'node:events';
import { Socket } from 'node:net';
import { Duplex, PassThrough } from 'node:stream';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { DeviceCard } from '../src/drivers/tap/DeviceCard.js';
import { BACK_END, DEVICE } from '../src/drivers/tap/internals.js';
import * as t from '../src/index.js';
import { attach, driver, frame, open, withQueue } from './network/fixtures.js';
import { connectedPair, twoHosts } from './sockets/hosts.js';

const STREAM_HOOKS = ['_read', '_write', '_writev', '_final', '_destroy'];

/** For each exported class, the names in its built declarations: of its instances, and of the class itself. */
function declaredNames() {
  const entry = fileURLToPath(new URL('../dist/index.d.ts', import.meta.url));
  const program = ts.createProgram([entry], { module: ts.ModuleKind.NodeNext, lib: ['lib.es5.d.ts'], types: [] });
  const checker = program.getTypeChecker();
  const isPrivate = ({ valueDeclaration: node }) =>
    node && ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Private;
  const names = (type) => type.getProperties().flatMap((member) => (isPrivate(member) ? [] : member.name));
  const classes = checker
    .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)))
    .map((symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol))
    .filter(({ flags }) => flags & ts.SymbolFlags.Class);
  return new Map(
    classes.map((symbol) => [
      symbol.name,
      { instance: names(checker.getDeclaredTypeOfSymbol(symbol)), statics: names(checker.getTypeOfSymbol(symbol)) },
    ]),
  );
}

function chainOf(object) {
  return object === null ? [] : [object, ...chainOf(Object.getPrototypeOf(object))];
}

const namesOf = (object) => chainOf(object).flatMap((link) => Object.getOwnPropertyNames(link));

/** One of every exported class, in use where it can be, so that members that are added late are there too. */
async function specimens() {
  const hosts = await twoHosts();
  const { card, controller, netif } = open({ ...withQueue(4) });
  const pair = t.createPair();
  const device = new DeviceCard(
    driver({ [BACK_END]: { io: 'uring' }, [DEVICE]: { kind: 'tap', offloads: 'none', created: true } }),
  );
  const matching = t.IOService.nameMatching('nothing');
  const notifier = t.IOService.addMatchingNotification(t.gIOPublishNotification, matching, () => {});
  const parts = [
    t.createBridge([pair[0].interface]),
    t.createFrameStream(pair[0].interface),
    await t.createCapture(pair[0].interface, { stream: new PassThrough().resume() }),
    ...pair,
    device,
    t.createStreamCard(),
  ];
  attach(netif).link.output(frame());
  const made = Object.values(t)
    .filter((type) => typeof type === 'function' && (type === t.OSObject || type.prototype instanceof t.OSObject))
    .map((type) => new type());
  const running = [pair[0].controller, netif, controller.getOutputQueue(), ...netif.getClientIterator()];
  const sockets = [
    ...(await connectedPair(hosts)),
    hosts.near.createServer().listen(0),
    hosts.near.createSocket('udp4').bind(),
  ];
  const listener = hosts.far.createServer().listen(1);
  hosts.near.connect(1, '10.0.0.2').on('error', () => {});
  const services = [
    ...(await once(listener, 'syn')),
    hosts.near.createIcmpSocket({ family: 4 }),
    await t.startDhcpServer(hosts.far),
    await t.startRouterAdvertiser(hosts.far),
    await t.startDnsRelay(hosts.far, { servers: [] }),
  ];
  const objects = [...services, ...made, ...running, ...parts, ...sockets, card, hosts.near, notifier];
  const close = () => Promise.all([...parts, card].map((part) => part.close()));
  return {
    objects: [
      ...objects,
      t.OSObject.metaClass,
      new t.ManualClock(),
      new t.PacketHeaders('ip'),
      new t.SegmentMerger('ip', {}),
    ],
    close,
  };
}

test('no exported class or instance has a string-named member that the declarations omit', async () => {
  const declared = declaredNames();
  const { objects, close } = await specimens();
  const hidden = new Set();
  const seen = new Set();
  for (const object of objects) {
    const types = chainOf(object)
      .slice(1)
      .map((link) => link.constructor)
      .filter(({ name }) => declared.has(name));
    const [type] = types;
    const base = new ([Socket, Duplex, EventEmitter].find((kind) => object instanceof kind) ?? Object)();
    const nodes = [...namesOf(base), ...(object instanceof Duplex ? STREAM_HOOKS : [])];
    const { instance, statics } = declared.get(type.name);
    for (const { name } of types) seen.add(name);
    for (const name of namesOf(object))
      if (![instance, nodes].flat().includes(name)) hidden.add(`${type.name}.${name}`);
    const inherited = namesOf(base.constructor === Object ? class {} : base.constructor);
    for (const name of namesOf(type))
      if (![statics, inherited].flat().includes(name)) hidden.add(`static ${type.name}.${name}`);
  }
  await close();
  // These three would use this machine's network, so the system tests look at their members.
  expect([...seen, 'UdpCard', 'Gateway', 'Guest'].sort()).toEqual([...declared.keys()].sort());
  expect([...hidden]).toEqual([]);
});

test('a method with the name of an inner step does not turn the address filter off', async () => {
  class Quiet extends t.IOEthernetInterface {
    dataLink = 'mine';
    filtersChanged() {}
  }
  const { card, netif } = open({ allocateNetworkInterface: () => new Quiet(), performRequest() {} });
  const client = attach(netif);
  netif.inputPacket(frame(1, { to: Buffer.from('020000000099', 'hex') }));
  netif.inputPacket(frame(2));
  expect(client.ids()).toEqual([2]);
  await card.close();
});
