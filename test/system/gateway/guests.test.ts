/** `tapkit gateway` with guests that configure themselves. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createHost, inLab } from '../support/gateway-host.js';
import { lastEvent, readyEvent } from '../support/machines.js';
import { CLI, createNamespace, temporaryFolder, until } from '../support/namespace.js';
import { codeBlocks, startBlock } from '../support/pages.js';
import { createBootFiles } from '../support/qemu.js';

/** A namespace on the gateway's tap0, whose host has a search list that fits no message. */
async function linuxGuest() {
  const [ns, guest] = await Promise.all([createHost(), createNamespace()]);
  const domains = Array.from({ length: 60 }, (_, i) => `department-number-${i}.example.test`);
  await ns.sh(`echo search ${domains.join(' ')} >> /etc/resolv.conf`);
  const gateway = ns.tapkit('gateway', 'tap0', '--json');
  await readyEvent(gateway);
  await ns.sh(`ip link set tap0 netns ${guest.pid}`);
  await guest.sh('ip link set tap0 up');
  const folder = temporaryFolder();
  const script = (text) => {
    writeFileSync(join(folder, 'script'), `#!/bin/sh\n${text}`, { mode: 0o755 });
    return join(folder, 'script');
  };
  return { ns, guest, gateway, folder, script };
}

test('dhclient gets its settings, and the same address when it starts again or asks for a wrong one', async () => {
  const { guest, gateway, folder, script } = await linuxGuest();
  const hook = script(
    'echo "got $reason $new_ip_address $new_subnet_mask $new_routers $new_domain_name_servers $new_domain_search"',
  );
  writeFileSync(
    join(folder, 'conf'),
    'request subnet-mask, routers, domain-name-servers, domain-search; initial-delay 0;',
  );
  for (const [reason, edit] of [
    ['BOUND', ':'],
    ['REBOOT', ':'],
    ['BOUND', 'sed -i s/10.0.2.15/10.9.9.9/'],
  ]) {
    await guest.sh(`touch ${folder}/leases; ${edit} ${folder}/leases`);
    const client = guest.start([
      'dhclient',
      '-d',
      '--no-pid',
      '-cf',
      `${folder}/conf`,
      '-lf',
      `${folder}/leases`,
      '-sf',
      hook,
      'tap0',
    ]);
    await client.waitFor(/bound to/);
    expect(client.stdout).toMatch(
      `got ${reason} 10.0.2.15 255.255.255.0 10.0.2.2 10.0.2.3 department-number-0.example.test. dep`,
    );
    await client.stop('SIGKILL');
  }
  expect(lastEvent(await gateway.stop()).gateway.dhcp).toMatchObject({ naks: 1, drops: {} });
});

test.each([[[]], [['-B']]])('udhcpc %j gets a lease, renews it, and reaches the host', async (flags) => {
  const { guest, script } = await linuxGuest();
  const hook = script(
    `[ $1 = bound ] && ip address add $ip/$mask dev tap0 && ip route add default via $router; echo "got $1 $ip $dns $search"`,
  );
  const client = guest.start(['udhcpc', '-f', '-i', 'tap0', '-O', 'search', '-s', hook, ...flags]);
  await client.waitFor(/got bound 10.0.2.15 10.0.2.3 department-number-0.example.test dep/);
  client.handle.kill('SIGUSR1');
  await client.waitFor(/got renew 10.0.2.15/);
  expect(await guest.sh('dig +short @10.0.2.3 other.test && ping -c 1 192.0.2.2')).toMatch(/^192.0.2.2\n.*1 received/s);
});

test('Linux makes an IPv6 address, and has a default route only while the host has one', async () => {
  const { ns, guest } = await linuxGuest();
  const configured = async () =>
    /fd74:6170:6b69:0:\S+ scope global dynamic/.test(await guest.sh('ip -6 address show -tentative'));
  await until(configured);
  expect(await guest.sh('ping -c 1 2001:db8::1; ip -6 route show default')).toMatch(/1 received.*default via fe80::/s);
  await ns.sh('ip -6 route delete default');
  await until(async () => (await guest.sh('ip -6 route show default')) === '');
  await ns.sh('ip -6 route add 2000::/3 dev out');
  await until(async () => /default via fe80::/.test(await guest.sh('ip -6 route show default')));
});

test('the stack configures itself from dnsmasq, renews its lease, looks names up, and releases the lease', async () => {
  const ns = await createNamespace();
  const leases = join(temporaryFolder(), 'leases');
  await ns.sh(`ip tuntap add tap0 mode tap; ip address add 10.9.0.1/24 dev tap0; ip address add fd09::1/64 dev tap0 nodad
    sysctl -qw net.ipv6.conf.tap0.accept_dad=0; ip link set tap0 up`);
  const server = ns.start([
    ...[
      'dnsmasq',
      '--no-daemon',
      '--conf-file=/dev/null',
      '--no-resolv',
      '--no-hosts',
      '--no-ping',
      `--dhcp-leasefile=${leases}`,
    ],
    ...[
      '--dhcp-range=10.9.0.50,10.9.0.50,2m',
      '--dhcp-range=fd09::,ra-only',
      '--dhcp-option=option:T1,3',
      '--local=/test/',
    ],
    ...['--dhcp-option=option:domain-search,a.lan.test,lan.test', '--host-record=server.lan.test,10.9.0.1,fd09::1'],
    '--dhcp-option=option:classless-static-route,172.16.0.0/12,10.9.0.9,0.0.0.0/0,10.9.0.1',
  ]);
  await server.waitFor(/DHCP, IP range/);
  const result = await ns.program(async ({ tapkit, until, require, once }) => {
    const card = await tapkit.openTap({ name: 'tap0' });
    const stack = await tapkit.createStack(card.interface, { dhcp: { hostname: 'mine' }, slaac: true });
    const web = require('node:net').createServer((socket) => socket.end('hello'));
    await once(web.listen(80), 'listening');
    const found = [
      await stack.lookup('server'),
      String(await stack.connect(80, 'server').toArray()),
      stack.leases()[0],
    ];
    await until(() => stack.leases()[0].remaining < 118_500);
    await until(() => stack.leases()[0].remaining > 119_000);
    found.push(
      stack
        .routes()
        .filter(({ gateway }) => gateway)
        .sort((a, b) => (a.destination < b.destination ? -1 : 1)),
      stack.nameServers(),
      (await stack.ping('fd09::1')).address,
    );
    await stack.close();
    await Promise.all([card.close(), web.close()]);
    return found;
  });
  expect(result).toMatchObject([
    [{ address: '10.9.0.1' }, { address: 'fd09::1' }],
    'hello',
    { address: '10.9.0.50', prefixLength: 24, server: '10.9.0.1' },
    [{ gateway: '10.9.0.1' }, { destination: '172.16.0.0/12', gateway: '10.9.0.9' }, { destination: '::/0' }],
    { servers: ['10.9.0.1', expect.stringMatching(/^fe80::.*%tap0$/)], search: ['a.lan.test', 'lan.test'] },
    'fd09::1',
  ]);
  await server.waitFor(/DHCPACK.* mine.*DHCPACK.*DHCPRELEASE/s);
  const up = ns.tapkit('up', 'tap0', '--dhcp', '--json');
  expect(await readyEvent(up)).toMatchObject({
    addresses: ['10.9.0.50/24'],
    hostAddresses: [],
    dns: { search: ['a.lan.test', 'lan.test'] },
  });
  await ns.sh('ping -c 1 10.9.0.50');
});

test('a signal ends the wait of up --dhcp', async () => {
  const ns = await createNamespace();
  const up = ns.tapkit('up', '--dhcp', '--log-level', 'info');
  await up.waitFor(/device open/);
  expect(await up.stop()).toMatchObject({ status: 0, stdout: '' });
});

test('a stream peer that sends a wrong length, stops mid-frame or stops reading is dropped, and the next is the first guest', async () => {
  const path = join(temporaryFolder(), 'wire');
  const result = await inLab(
    await createHost(),
    async (lab, { tapkit, require, once, until }, path) => {
      const net = require('node:net');
      const card = tapkit.createStreamCard(null, { stallTimeout: 300 });
      const gateway = await lab.watch(tapkit.createGateway(card.interface));
      const server = net.createServer((socket) => card.connect(socket)).listen(path);
      const port = await lab.listen((socket) => socket.end(Buffer.alloc(2e7)));
      const faults = ['00000000', 'ffffffff', '0000004001'].map((hex) => (socket) => {
        socket.end(Buffer.from(hex, 'hex'));
        // The peer's own card may still send an ACK. A write after the end would destroy the socket, and the gateway's
        // card could then meet EPIPE before it has read the fault.
        socket.write = (_, done) => done();
      });
      const addresses = [];
      for (const fault of [...faults, null]) {
        const socket = net.connect(path);
        const peer = tapkit.createStreamCard(socket);
        const stack = await tapkit.createStack(peer.interface, { dhcp: true });
        addresses.push([stack.leases()[0].address, await lab.readAll(stack.connect(port, 'other.test'))]);
        if (fault === null) {
          // Datagrams, which no window holds back.
          const udp = lab.datagrams('udp4');
          const { hostPort } = await gateway.publish({ hostPort: 0, guestPort: 9, protocol: 'udp' });
          socket.removeAllListeners('data').pause();
          await until(() => udp.send(Buffer.alloc(60_000), hostPort, '127.0.0.1') ?? !card.active);
        } else {
          fault(socket);
        }
        if (card.active) await once(card, 'link');
        await peer.close();
      }
      await until(() => gateway.flows().every(({ protocol }) => protocol === 'udp'));
      const { hostPort } = await gateway.publish({ hostPort: 0, guestPort: 22 });
      lab.assert.deepEqual(await lab.readAll(net.connect(hostPort)), [0, 'ECONNRESET']);
      const { drops } = card.counters();
      await Promise.all([card.close(), server.close()]);
      return { addresses, drops };
    },
    path,
  );
  expect(result.addresses).toEqual(Array(4).fill(['10.0.2.15', [2e7, 'end']]));
  expect(result.drops).toMatchObject({ badLength: 2, truncated: 1, peerStalled: expect.any(Number) });
});

test("with the manual's commands, QEMU gets a lease, downloads a file by name, and is reached through a published port", {
  timeout: 180_000,
}, async () => {
  const ns = await createHost();
  const web = ns.startProgram(({ require }) => {
    const body = require('node:crypto').randomBytes(3e6);
    require('node:http')
      .createServer((_, response) => response.end(body))
      .listen(80);
    console.log(`hash ${require('node:crypto').createHash('sha256').update(body).digest('hex')}`);
  });
  const [, hash] = await web.waitFor(/hash (\w+)/);
  const script = `mkdir /etc; cat > /hook <<'END'
#!/bin/sh
[ $1 = bound ] && ip address add $ip/$mask dev eth0 && ip route add default via $router && echo nameserver $dns > /etc/resolv.conf
END
    chmod +x /hook; udhcpc -q -s /hook; wget -qO /file http://other.test/; sha256sum /file; nc -l -p 22 -e cat /file; sleep 100`;
  const folder = await createBootFiles(ns, script);
  const startFromPage = (start) => {
    const command = codeBlocks('docs/gateway.md', 'sh').find((code) => code.startsWith(start));
    return startBlock(ns, { language: 'sh', code: `cd ${folder}; exec ${command}` }, { XDG_RUNTIME_DIR: folder });
  };
  const gateway = await startFromPage('tapkit gateway');
  await gateway.waitFor(/127\.0\.0\.1:2222 to 10\.0\.2\.15:22\/tcp/);
  const guest = await startFromPage('qemu-system');
  await until(() => guest.stdout.includes(`${hash}  /file`) || guest.ended, 'the download', 150_000);
  expect(guest.stdout).toMatch(new RegExp(`lease of 10.0.2.15.*${hash}`, 's'));
  await until(async () => (await ns.sh('socat -u tcp:127.0.0.1:2222 - | sha256sum')).startsWith(hash));
  const stats = await ns.sh(`XDG_RUNTIME_DIR=${folder} ${process.execPath} ${CLI} stats --json`);
  expect(JSON.parse(stats)).toMatchObject({ gateway: { dhcp: { naks: 0 } } });
  expect(await gateway.stop()).toMatchObject({ status: 0 });
});
