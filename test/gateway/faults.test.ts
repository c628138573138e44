/** Faults, resets and rules that change while traffic flows. */
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { controlsOfGateway } from '../../src/cli/controls.js';
import { answerRequest } from '../../src/control/requests.js';
import { HOST_PORTS } from '../../src/gateway/internals.js';
import { openLab, pattern, SERVER, startLab } from './lab.js';
import { datagram, syn } from './packets.js';
import { startWithZone } from './scripted-dns.js';

const OTHER = '198.51.100.2';
const OUTAGE = { loss: '100%' };
const sentBy = (lab) => lab.host.sockets.flatMap(({ sent }) => sent);

/** Returns a function that tells in which directions a datagram passes now, between the guest and each peer. */
async function startProbe(lab, ...peers) {
  const probes = [];
  for (const [address, port] of peers) {
    const probe = await lab.udp(address.includes(':') ? 6 : 4);
    await probe.say('first', port, address);
    probes.push({ ...probe, address, port, outside: lab.host.sockets.at(-1) });
  }
  return async (text = 'x') => {
    const ways = [];
    for (const { say, heard, outside, address, port } of probes) {
      const before = [outside.sent.length, heard.length];
      outside.receive(text, address, port);
      await say(text, port, address);
      ways.push(`${outside.sent.length > before[0] ? 'out' : ''}${heard.length > before[1] ? 'in' : ''}`);
    }
    return ways;
  };
}

describe('setImpairment', () => {
  test('applies to one destination and direction, and the last call that covers a packet counts', async () => {
    const lab = await startLab();
    const passes = await startProbe(lab, [SERVER[4], 53], [SERVER[4], 54], [OTHER, 53], [SERVER[6], 53]);
    for (const [options, scope, expected] of [
      [OUTAGE, { to: `${SERVER[4]}:53` }, ['', 'outin', 'outin', 'outin']],
      [OUTAGE, { to: '2001:db8::/32', direction: 'in' }, ['', 'outin', 'outin', 'out']],
      [null, { to: SERVER[4], direction: 'out' }, ['out', 'outin', 'outin', 'out']],
      [OUTAGE, { to: '*/tcp' }, ['out', 'outin', 'outin', 'out']],
      [OUTAGE, {}, ['', '', '', '']],
      [null, { to: OTHER }, ['', '', 'outin', '']],
      [null, { direction: 'in' }, ['in', 'in', 'outin', 'in']],
      [null, undefined, ['outin', 'outin', 'outin', 'outin']],
    ]) {
      lab.gateway.setImpairment(options, scope);
      expect(await passes(), JSON.stringify([options, scope])).toEqual(expected);
    }
  });

  test("covers a datagram's later fragments, which have no port", async () => {
    const lab = await startLab();
    const passes = await startProbe(lab, [SERVER[4], 53], [SERVER[4], 54]);
    lab.gateway.setImpairment(OUTAGE, { to: '*:53' });
    expect(await passes('x'.repeat(4000))).toEqual(['', 'outin']);
    expect(lab.gateway.counters().impairment.map(({ drops }) => drops)).toEqual([{ loss: 3 }, { loss: 3 }]);
  });

  test('follows a name to the addresses that it gets later', async () => {
    const lab = await startWithZone({ 'db.test': SERVER[4] });
    const passes = await startProbe(lab, [SERVER[4], 53]);
    lab.gateway.setImpairment(OUTAGE, { to: 'db.test' });
    expect([await passes(), await lab.resolve('db.test'), await passes()]).toEqual([['outin'], SERVER[4], ['']]);
  });

  test("matches a published port's flows by the guest's port", async () => {
    const lab = await startLab({ publish: [{ hostPort: 8080, guestPort: 80 }] });
    const accepted = [];
    lab.guest.createServer((socket) => accepted.push(socket.on('error', () => {}))).listen(80);
    lab.gateway.setImpairment(OUTAGE, { to: '*:80' });
    lab.host.dial(8080);
    await lab.wait(500);
    expect(accepted).toEqual([]);
    lab.gateway.setImpairment(null);
    await lab.until(() => accepted.length === 1);
  });

  test('spares ARP, neighbour discovery and DHCP, unlike the faults that a gateway starts with', async () => {
    const lab = await startLab({ guest: false, impairment: OUTAGE });
    await expect(lab.boot({ dhcp: { timeout: 3000 } })).rejects.toThrow(/No DHCP server/);
    lab.gateway.setImpairment(OUTAGE);
    await lab.boot({ dhcp: true, slaac: true });
    const lost = () => lab.gateway.counters().impairment[1].drops.loss;
    const before = lost();
    await (await lab.udp(4)).say('x');
    await (await lab.udp(6)).say('x');
    expect({ lost: lost() - before, sent: sentBy(lab) }).toEqual({ lost: 2, sent: [] });
  });

  test('a connection survives an outage in the middle of a transfer each way', async () => {
    const lab = await startLab();
    const [near, far] = await lab.connect();
    lab.gateway.setImpairment({ delay: '10ms' });
    near.socket.write(pattern(300_000, 1));
    far.send(pattern(300_000, 2));
    await lab.wait(25);
    lab.gateway.setImpairment(OUTAGE);
    await lab.wait(20_000);
    expect(Math.max(near.got.length, far.got.length)).toBeLessThan(300_000);
    lab.gateway.setImpairment(null);
    await lab.until(() => near.got.length + far.got.length === 600_000);
    expect([far.got.equals(pattern(300_000, 1)), near.got.equals(pattern(300_000, 2))]).toEqual([true, true]);
  });

  test('frames under way come first, and need not wait out a delay that was cleared', async () => {
    const lab = await startLab();
    const { say } = await lab.udp();
    lab.gateway.setImpairment({ delay: '3600s' });
    await say('a');
    lab.gateway.setImpairment(null, { to: SERVER[4] });
    await say('b');
    expect(sentBy(lab).map(({ text }) => text)).toEqual(['a', 'b']);
  });

  test.each([
    [[{ delay: 'soon' }], /^delay: "soon" is not a time/],
    [[{ loss: 5 }], /^loss must be from 0 to 1/],
    [[{ latency: 5 }], /no option "latency"/],
    [[undefined], /An impairment is an object/],
    [[{}, { to: 'a b' }], /^to: "a b" is not a rule/],
    [[{}, { direction: 'up' }], /^direction must be out or in/],
    [[{}, { port: 1 }], /no option "port"/],
  ])('refuses %j by its name, and keeps the faults', async (args, message) => {
    const lab = await startLab();
    const passes = await startProbe(lab, [SERVER[4], 53]);
    lab.gateway.setImpairment(OUTAGE, { direction: 'in' });
    expect(() => lab.gateway.setImpairment(...args)).toThrow(message);
    expect(await passes()).toEqual(['out']);
  });

  test('keeps at most 256 destinations, and a repeated one counts once', async () => {
    const { gateway } = await startLab();
    for (let i = 0; i < 1000; i++) gateway.setImpairment(OUTAGE, { to: `*:${1 + (i % 256)}` });
    expect(() => gateway.setImpairment(OUTAGE, { to: '*:999' })).toThrow(/at most 256/);
  });

  test('under any changes, each flow keeps its order and each frame is delivered or counted', async () => {
    const faults = fc.record(
      {
        delay: fc.integer({ min: 0, max: 50 }),
        jitter: fc.integer({ min: 0, max: 20 }),
        loss: fc.constantFrom(0.2, 1),
        rate: fc.constantFrom('20kbit', '1mbit'),
        limit: fc.integer({ min: 1, max: 8 }),
      },
      { requiredKeys: [] },
    );
    const scope = fc.record(
      { to: fc.constantFrom(SERVER[4], OTHER, '*:53', '198.51.100.0/24'), direction: fc.constantFrom('in', 'out') },
      { requiredKeys: [] },
    );
    const step = fc.record({
      options: fc.option(faults),
      scope,
      burst: fc.nat(6),
      pause: fc.nat(30),
      settles: fc.boolean(),
    });
    const check = async (steps) => {
      const lab = await openLab();
      await lab.boot();
      const { socket, heard, say } = await lab.udp();
      for (const peer of [SERVER[4], OTHER]) await say('0', 53, peer);
      const [outside] = lab.host.sockets;
      let count = 0;
      for (const [seed, { options, scope, burst, pause, settles }] of steps.entries()) {
        lab.gateway.setImpairment(options && { ...options, seed }, scope);
        for (let i = 0; i < burst; i++) {
          const peer = ++count % 2 ? SERVER[4] : OTHER;
          socket.send(`${count}`, 53, peer);
          outside.receive(`${count}`, peer, 53);
        }
        if (settles) await lab.settle();
        lab.clock.advance(pause);
      }
      await lab.wait(3000, 10);
      const arrivals = [
        heard.map((line) => line.split(' ')),
        outside.sent.slice(2).map(({ text, address }) => [text, address]),
      ];
      for (const [way, list] of arrivals.entries()) {
        for (const peer of [SERVER[4], OTHER]) {
          const numbers = list.flatMap(([text, address]) => (address === peer ? Number(text) : []));
          expect(numbers).toEqual([...new Set(numbers)].sort((a, b) => a - b));
        }
        const { drops = {} } = lab.gateway.counters().impairment?.[way] ?? {};
        expect(Object.values(drops).reduce((sum, each) => sum + each, list.length)).toBe(count);
      }
      await lab.close();
    };
    await fc.assert(fc.asyncProperty(fc.array(step, { maxLength: 25, size: 'max' }), check), {
      seed: 19,
      numRuns: 100,
    });
  });
});

describe('reset', () => {
  test('resets one connection on both sides, once', async () => {
    const lab = await startLab();
    const [[near, far], [spared]] = [await lab.connect(80), await lab.connect(81)];
    const [flow] = lab.gateway.flows();
    expect([lab.gateway.reset({ ...flow }), lab.gateway.reset(flow)]).toEqual([true, false]);
    await lab.settle();
    expect([near.ending, far.ending, spared.ending, lab.reasons()]).toEqual(['ECONNRESET', 'reset', null, ['reset']]);
    expect(() => lab.gateway.reset(1)).toThrow(/"flow"/);
  });

  test('reaches the guest after an outage', async () => {
    const lab = await startLab();
    const [near, far] = await lab.connect();
    lab.gateway.setImpairment(OUTAGE);
    lab.gateway.reset(lab.gateway.flows()[0]);
    await lab.wait(3000);
    expect([near.ending, far.ending]).toEqual([null, 'reset']);
    lab.gateway.setImpairment(null);
    await lab.until(() => near.ending === 'ECONNRESET', 10_000);
  });

  test('may be called from a listener and from a tap', async () => {
    const lab = await startLab();
    lab.gateway.once('flow', (flow) => lab.gateway.reset(flow));
    const first = lab.dial();
    await lab.until(() => first.ending !== null);
    const [near, far] = await lab.connect();
    lab.cards[0].interface.addTap({ packet: () => lab.gateway.flows().map((flow) => lab.gateway.reset(flow)) });
    far.send(pattern(100_000));
    await lab.until(() => near.ending !== null);
    expect([near.ending, lab.reasons()]).toEqual(['ECONNRESET', ['reset', 'reset']]);
  });
});

describe('setRules', () => {
  test('resets the flows that the new rules deny, and no other', async () => {
    const redirect = ({ port }) => (port === 83 ? { address: OTHER } : true);
    const lab = await startLab({ allow: ['*', '127.0.0.1:82'], policy: redirect });
    const flows = [];
    for (const [port, address] of [[80], [81], [82, '10.0.2.2'], [83]])
      flows.push((await lab.connect(port, address))[0]);
    lab.gateway.setRules({ deny: ['*:81', OTHER] });
    await lab.settle();
    expect(flows.map(({ ending }) => ending)).toEqual([null, 'ECONNRESET', 'ECONNRESET', 'ECONNRESET']);
    expect(lab.ended.map(([, { reason, rule }]) => [reason, rule])).toEqual([
      ['rule', '*:81'],
      ['restricted', undefined],
      ['rule', OTHER],
    ]);
    expect([await lab.attempt(81), await lab.attempt(84)]).toEqual(['ECONNREFUSED', 'connected']);
  });

  test('holds at once for datagrams, for names, and for a flow whose policy has not answered', async () => {
    let answer = null;
    const policy = ({ protocol }) => protocol === 'udp' || new Promise((resolve) => (answer = resolve));
    const lab = await startWithZone({ 'a.test': OTHER }, { deny: ['a.test', '*/udp'], policy });
    const { say } = await lab.udp();
    const waiting = lab.dial();
    await say('denied');
    expect(await lab.resolve('a.test')).toBe('NXDOMAIN');
    lab.gateway.setRules({ allow: ['*/udp'] });
    answer(true);
    await say('allowed');
    expect([await lab.resolve('a.test'), waiting.ending, lab.host.streams]).toEqual([OTHER, 'ECONNREFUSED', []]);
    expect(sentBy(lab)).toMatchObject([{ text: 'allowed' }]);
  });

  test('keeps the rules if one of the new ones is wrong', async () => {
    const lab = await startLab({ deny: ['*:80'] });
    expect(() => lab.gateway.setRules({ allow: ['*'], deny: ['10.1'] })).toThrow(/"10.1" is not a rule/);
    expect(() => lab.gateway.setRules({ hostLoopback: true })).toThrow(/no option "hostLoopback"/);
    expect(await lab.attempt(80)).toBe('ECONNREFUSED');
  });
});

test('a host port opens TCP to that port of 127.0.0.1 and nothing else, unless it is denied', async () => {
  const lab = await startLab({ [HOST_PORTS]: [80, 82], allow: [], deny: ['localhost:82'] });
  const packets = [81, 82, 80].map((port) => syn(1000, '127.0.0.1', port));
  for (const packet of [...packets, syn(1000, '127.0.0.2', 80), datagram(1000, '127.0.0.1', 80, 'x')])
    lab.inject(packet);
  await lab.attempt(80, '10.0.2.2');
  expect([lab.host.streams.map(({ address, port }) => `${address} ${port}`), lab.host.sockets]).toEqual([
    ['127.0.0.1 80'],
    [],
  ]);
});

test('no control request changes a rule, or gets a clock in', async () => {
  const lab = await startLab({ deny: ['*:80'] });
  const ask = (request) => () => answerRequest({ controls: () => controlsOfGateway(lab.gateway) }, request);
  for (const request of [
    { command: 'setRules', deny: [] },
    { command: 'impair', change: { impairment: { deny: [] } } },
    { command: 'impair', change: { impairment: { delay: 1, clock: {} } } },
    { command: 'impair', change: 7 },
    { command: 'flows', reset: {} },
  ]) {
    expect(ask(request)).toThrow(expect.objectContaining({ code: 'ERR_INVALID_ARG_VALUE' }));
  }
  expect([ask({ command: 'impair' })(), await lab.attempt(80)]).toEqual([[], 'ECONNREFUSED']);
});
