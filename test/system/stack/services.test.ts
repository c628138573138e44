// `SOAK_SECONDS=120 npm test -- test/system/stack/services` checks memory and counters after two minutes of iperf3.
import { expect, test } from 'vitest';
import { onStack } from '../support/tcp-host.js';

const SOAK_SECONDS = Number(process.env.SOAK_SECONDS ?? 2);

test.each([true, false])('iperf3 runs both ways on both families (offload %s)', async (offload) => {
  const body = async ({ sh }) => {
    const runs = [];
    for (const host of ['10.77.0.2', 'fd77::2']) {
      for (const flags of ['', '-R', '-P 3', '-R -P 3 -l 1000']) {
        const { end } = JSON.parse(await sh(`iperf3 -c ${host} -J -n 20M ${flags}`));
        runs.push({ flags, streams: end.streams.length, sent: end.sum_sent.bytes, received: end.sum_received.bytes });
      }
    }
    return runs;
  };
  for (const { flags, streams, sent, received } of await onStack(body, { device: { offload } })) {
    expect(streams).toBe(flags.includes('-P') ? 3 : 1);
    expect(sent).toBeGreaterThanOrEqual(20 << 20);
    // What is still in the client's socket buffers when it ends the test does not count, as with iperf3's own server.
    expect(received).toBeGreaterThan(flags.includes('-R') ? (20 << 20) - 1 : 0);
    expect(received).toBeLessThanOrEqual(sent);
  }
});

test('iperf3 keeps to a time and a rate, with tests side by side', async () => {
  const body = ({ sh }) =>
    Promise.all(
      ['-b 40M -t 1', '-R -b 40M -t 1', '-R -t 1 -O 1', '-R -k 10'].map(
        async (flags) => JSON.parse(await sh(`iperf3 -c 10.77.0.2 -J ${flags}`)).end.sum_received,
      ),
    );
  const [forward, reverse, omitting, blocks] = await onStack(body);
  for (const { bytes } of [forward, reverse, omitting]) expect(bytes).toBeGreaterThan(0);
  expect(blocks.bytes).toBeLessThanOrEqual(10 << 17);
  expect(reverse.bits_per_second).toBeLessThan(50e6);
});

test('iperf3 counts UDP datagrams and their loss, and runs both ways at once', async () => {
  const body = async ({ sh }) => {
    const run = async (flags) => JSON.parse(await sh(`iperf3 -J ${flags}`)).end;
    const results = [
      await run('-c fd77::2 -u -R -k 50 -b 20M -l 1000 --udp-counters-64bit'),
      await run('-c 10.77.0.2 --bidir -P 2 -t 1 -b 20M'),
    ];
    results.push(await run('-c 10.77.0.2 -u --bidir -t 1'));
    await sh(`tc qdisc replace dev tap0 root tbf rate 2mbit burst 4000 limit 4000`);
    return [...results, await run('-c 10.77.0.2 -u -t 1 -b 8M -l 1000')];
  };
  const [reverse, tcp, udp, lossy] = await onStack(body);
  expect(reverse.sum_received).toMatchObject({ bytes: 50_000, packets: 50, lost_packets: 0 });
  for (const { sum_received: there, sum_received_bidir_reverse: back } of [tcp, udp]) {
    expect(Math.min(there.bytes, back.bytes)).toBeGreaterThan(50_000);
  }
  const { packets, lost_packets: lost, bytes } = lossy.sum_received;
  expect([lost > 100, (packets - lost) * 1000]).toEqual([true, bytes]);
});

test('iperf3 refuses what it lacks, and outlives a client that is killed', async () => {
  const body = async ({ sh, stack, until }) => {
    const refusals = [];
    for (const flags of ['-R -C reno', '--bidir -C reno'])
      refusals.push(await sh(`! iperf3 -c 10.77.0.2 ${flags} 2>&1`));
    for (const flags of ['', '-R', '-u', '-u -R'])
      await sh(`! timeout -s KILL 0.3 iperf3 -c 10.77.0.2 -b 100M ${flags}`);
    await until(() => stack.counters().tcp.connections === stack.counters().tcp.timeWait);
    return [...refusals, await sh('iperf3 -c 10.77.0.2 -n 1M')];
  };
  const [reverse, bidirectional, after] = await onStack(body);
  for (const refusal of [reverse, bidirectional]) expect(refusal).toContain('not implemented');
  expect(after).toContain('iperf Done');
});

test.each(['10.77.0.2', 'fd77::2'])('echo, discard, chargen and http serve Linux at %s', async (host) => {
  const body = async ({ sh, require, once, stack, until }, host) => {
    const { connect } = require('node:net');
    const { text } = require('node:stream/consumers');
    const udp = require('node:dgram').createSocket(host.includes(':') ? 'udp6' : 'udp4');
    for (const port of [9, 7]) udp.send(`to ${port}`, port, host);
    const [datagram] = await once(udp, 'message');
    udp.close();
    const curl = `curl -sS --noproxy '*' -w '%{http_code}' 'http://${host.includes(':') ? `[${host}]` : host}`;
    const result = {
      datagram: String(datagram),
      echoed: (await text(connect(7, host).end('x'.repeat(5e6)))).length,
      discarded: await text(connect(9, host).end('x'.repeat(5e6))),
      lines: (await sh(`bash -c 'head -n 20000 < /dev/tcp/${host}/19'`)).split('\r\n').slice(0, -1),
      page: await sh(`${curl}/'`),
      missing: await sh(`${curl}/none'`),
    };
    await until(() => stack.counters().tcp.connections === stack.counters().tcp.timeWait);
    const isRight = (line, i) =>
      line.length === 72 && [...line].every((c, k) => c.charCodeAt(0) === 32 + ((i + k) % 95));
    return { ...result, lines: result.lines.filter(isRight).length };
  };
  expect(await onStack(body, { argument: host })).toEqual({
    datagram: 'to 7',
    echoed: 5e6,
    discarded: '',
    lines: 20_000,
    page: expect.stringMatching(/<h1>tapkit<\/h1>.*"segmentsReceived".*200$/s),
    missing: 'Not found\n404',
  });
});

test(`after ${SOAK_SECONDS} s of iperf3 and 100 UDP runs, memory is level and all counts are back`, {
  timeout: 60_000 + SOAK_SECONDS * 2000,
}, async () => {
  const body = async ({ tapkit, stack, sh, require, once, until, sleep, descriptors }, seconds) => {
    const census = () => {
      const { tcp, udpSockets } = stack.counters();
      const timers = process.getActiveResourcesInfo().filter((name) => name === 'Timeout').length;
      const { mbufs } = tapkit.mbufPool.stats().inUse;
      return {
        open: tcp.connections - tcp.timeWait,
        buffered: tcp.bufferedBytes,
        udpSockets,
        timers,
        mbufs,
        files: descriptors(),
      };
    };
    const memory = async () => {
      for (let i = 0; i < 2; i++) await sleep(20, globalThis.gc());
      const { heapUsed, external, rss } = process.memoryUsage();
      return { live: heapUsed + external, rss };
    };
    await sh('iperf3 -c 10.77.0.2 -n 1M');
    await until(() => census().open === 0);
    const before = census();
    const samples = [];
    for (let i = 0; i < 2; i++) {
      await Promise.all(
        ['', '-R'].map((flag) => sh(`iperf3 -c 10.77.0.2 -b 250M -P 2 -t ${Math.ceil(seconds / 2)} ${flag}`)),
      );
      samples.push(await memory());
    }
    for (let run = 0; run < 100; run++) {
      if (run % 20 === 0) await sh('iperf3 -c 10.77.0.2 -u -k 20 -b 10M && ! iperf3 -c 10.77.0.2 -R -C reno');
      const [ours, linux] = [stack.createSocket('udp4'), require('node:dgram').createSocket('udp4')];
      await once(linux.on('message', (bytes, from) => linux.send(bytes, from.port, from.address)).bind(0), 'listening');
      for (let i = 0; i < 10; i++) {
        ours.send(Buffer.alloc(3000), linux.address().port, '10.77.0.1');
        await once(ours, 'message');
      }
      await Promise.all([ours, linux].map((socket) => once(socket.close(), 'close')));
    }
    samples.push(await memory());
    await until(() => JSON.stringify(census()) === JSON.stringify(before)).catch(() => {});
    return { before, after: census(), samples };
  };
  const { before, after, samples } = await onStack(body, { argument: SOAK_SECONDS, nodeFlags: ['--expose-gc'] });
  if (process.env.SOAK_SECONDS) console.log(samples);
  expect(after).toEqual(before);
  expect(samples[2].live - samples[0].live).toBeLessThan(3e6);
  expect(samples[2].rss - samples[0].rss).toBeLessThan(30e6);
});
