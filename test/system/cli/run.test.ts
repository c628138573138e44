import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { createHost } from '../support/gateway-host.js';
import { NOBODY, refusing, unprivileged } from '../support/machines.js';
import { CLI, NODE, temporaryFolder, until } from '../support/namespace.js';
import { createPem } from '../support/worlds.js';

const TAPKIT = `${NODE.join(' ')} ${CLI}`;

async function startServers(ns) {
  const web = ns.startProgram(async ({ require, sh, once }, pem) => {
    require('node:fs').writeFileSync('/etc/test.pem', pem);
    const body = require('node:crypto').randomBytes(5e6);
    const serve = (_, response) => response.end(body);
    require('node:http').createServer(serve).listen(80);
    await once(require('node:https').createServer({ key: pem, cert: pem }, serve).listen(443), 'listening');
    await sh('chmod 644 /etc/test.pem');
    console.log(`hash ${require('node:crypto').createHash('md5').update(body).digest('hex')}`);
  }, createPem('DNS:www.example.test'));
  await ns.start(['iperf3', '--server', '--forceflush']).waitFor(/listening/);
  return (await web.waitFor(/hash (\w+)/))[1];
}

describe.each(['root', 'an unprivileged user'])('as %s', (who) => {
  const runner = (ns) => (who === 'root' ? ns.tapkit : unprivileged(ns, '666', ':/usr/bin:/bin'));

  test("a running command has an IPv6 default route while the machine has a way out, a VPN's too", async () => {
    const ns = await createHost({ resolver: false });
    await ns.sh('ip -6 route delete default');
    const guest = (await runner(ns))(
      'run',
      '--',
      'sh',
      '-c',
      'while read n; do echo $n $(ip -6 route show default); done',
    );
    let asked = 0;
    const hasRoute = async () => {
      guest.handle.stdin.write(`${++asked}\n`);
      return (await guest.waitFor(new RegExp(`^${asked}\\b(.*)\n`, 'm')))[1].includes('via fd74:6170:6b69::2');
    };
    expect(await hasRoute()).toBe(false);
    for (const route of ['default', '2000::/3']) {
      await ns.sh(`ip -6 route add ${route} dev out`);
      await until(hasRoute);
      await ns.sh(`ip -6 route delete ${route}`);
      await until(async () => !(await hasRoute()));
    }
  });

  test('curl, dig, ping and iperf3 work', async () => {
    const ns = await createHost();
    const hash = await startServers(ns);
    const script = `set -e; out=$(mktemp); trap 'rm $out' EXIT; id -u; dig +short other.test; ls /sys/class/net
      for how in '-4 http' '-6 http' '--cacert /etc/test.pem https'; do curl -sS --noproxy '*' $how://www.example.test | md5sum; done
      for family in -4 -6; do ping $family -qn -c 1 www.example.test | grep -o '1 received'; done
      for how in '-n 20M' '-R -n 20M' '-u -b 5M -n 100K' '-u -R -b 5M -n 100K'; do
        until iperf3 -4 -c www.example.test $how > $out 2>&1 || ! grep -q 'busy\\|refused\\|reset' $out; do :; done
        grep -c '[1-9][.0-9]* .Bytes.*receiver' $out
      done`;
    const ended = await (await runner(ns))('run', '--', 'sh', '-c', script).exited;
    const lines = [
      who === 'root' ? 0 : NOBODY,
      '192.0.2.2',
      'lo',
      'tap0',
      ...Array(3).fill(`${hash}  -`),
      '1 received',
      '1 received',
      1,
      1,
      1,
      1,
    ];
    expect(ended).toMatchObject({ status: 0, stdout: `${lines.join('\n')}\n` });
    // iperf3's server closes its data connection when the test is over, whether or not it has read everything.
    expect(ended.stderr).toMatch(/^(.*"port":5201.*A flow ended before all that its guest wrote was delivered.*\n)*$/);
  });

  test("the command's resolv.conf outlasts the replacement of the machine's, and a published port reaches it", async () => {
    const ns = await createHost();
    const guest = (await runner(ns))(
      'run',
      '-p',
      '2222:22',
      'socat',
      '-dd',
      'tcp-listen:22,fork',
      'system:cat /etc/resolv.conf',
    );
    await guest.waitFor(/listening/);
    await ns.sh('echo nameserver 127.0.0.9 > /etc/new; mv /etc/new /etc/resolv.conf');
    await until(async () => (await ns.sh('socat -u tcp:127.0.0.1:2222 -')) === 'nameserver 10.0.2.3\n');
    expect(await guest.stop('SIGTERM')).toMatchObject({ status: 143 });
  });
});

test('the command keeps its arguments, environment, folder, descriptors and status, and leaves nothing behind', async () => {
  const ns = await createHost({ resolver: false });
  const folder = temporaryFolder();
  const state = 'ip -br link; ip route; cat /proc/self/mounts /etc/resolv.conf; ls -A /dev/net';
  const before = await ns.sh(state);
  const script =
    'echo "$1|$2|$MINE|$PWD|$(cat)|$(cat <&5)"; for fd in 3 4 6 7 8 9; do [ -e /proc/$$/fd/$fd ] && echo $fd; done; exit 42';
  const ended =
    await ns.run(`cd ${folder}; echo five > five; echo in | MINE=yes TMPDIR=${folder} XDG_RUNTIME_DIR=${folder} \\
    ${TAPKIT} run --json sh -c '${script}' - --flows 'a b' 5< five; echo $?; ls`);
  expect(ended.stdout).toBe(`--flows|a b|yes|${folder}|in|five\n42\nfive\n`);
  expect(
    ended.stderr
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).event),
  ).toEqual(['ready', 'stopped']);
  expect(await ns.sh(state)).toBe(before);
});

test.each([
  [['no-such-command'], 127, /Cannot run no-such-command: No such file/],
  [['/etc/passwd'], 126, /Permission denied/],
  [['sh', '-c', 'kill -SEGV $$'], 139, /^$/],
  [[], 2, /missing required argument/],
  [['--allow', 'http://a.test/', 'true'], 2, /is not a rule/],
  [['-p', '22', 'true'], 2, /HOSTPORT:GUESTPORT/],
  [['-p', '203.0.113.1:22:22', 'echo', 'ran'], 1, /Cannot publish 203.0.113.1:22\/tcp/],
])('run %j exits with %i', async (args, status, message) => {
  const ended = await (await createHost({ resolver: false })).tapkit('run', ...args).exited;
  expect(ended).toMatchObject({ status, stdout: '', stderr: expect.stringMatching(message) });
});

test("each signal reaches the command once, whether from a process or from the command's terminal", async () => {
  const ns = await createHost({ resolver: false });
  const inner = `import os, signal, sys
wanted = [signal.SIGINT, signal.SIGQUIT, signal.SIGUSR1, signal.SIGHUP, signal.SIGTERM]
signal.pthread_sigmask(signal.SIG_BLOCK, wanted); print('ready', os.isatty(0), os.tcgetpgrp(0) == os.getpgrp())
while (got := signal.sigwait(wanted)) != signal.SIGTERM: print(signal.Signals(got).name)
sys.exit(9)`;
  const outer = `import os, pty, signal, sys
pid, terminal = pty.fork()
if pid == 0: os.execvp(sys.argv[1], sys.argv[1:])
lines = open(terminal, closefd=False)
print(lines.readline().strip())
for how in [b'\\x03', b'\\x1c', signal.SIGUSR1, signal.SIGHUP, signal.SIGINT, signal.SIGUSR1]:
    os.write(terminal, how) if type(how) is bytes else os.kill(pid, how)
    print(lines.readline().strip().split('SIG')[1])
os.kill(pid, signal.SIGTERM); print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))`;
  const { stdout } = await ns.start(['python3', '-c', outer, ...NODE, CLI, 'run', 'python3', '-uc', inner]).exited;
  expect(stdout.trim().split('\n')).toEqual(['ready True True', 'INT', 'QUIT', 'USR1', 'HUP', 'INT', 'USR1', '9']);
});

test('a command that deletes its device goes on, and its status is kept', async () => {
  const guest = (await createHost({ resolver: false })).tapkit(
    'run',
    'sh',
    '-c',
    'ip link delete tap0; read line; exit 5',
  );
  await guest.waitFor(/was deleted/);
  guest.handle.stdin.end('\n');
  const ended = await guest.exited;
  expect(ended).toMatchObject({ status: 5, stderr: expect.stringMatching(/^tapkit: tap0 was deleted[^\n]*\n$/) });
});

test('if tapkit is killed, the command has no network', async () => {
  const ns = await createHost({ resolver: false });
  const script = 'kill -KILL $PPID; while ip link | grep -q tap0; do sleep 0.05; done; ping -c 1 192.0.2.1';
  expect(await ns.tapkit('run', 'sh', '-c', script).exited).toMatchObject({
    stderr: expect.stringMatching(/unreachable/),
  });
});

test("--capture holds only the command's traffic, --delay applies each way, and --flows names each flow", async () => {
  const ns = await createHost();
  const file = join(temporaryFolder(), 'out.pcapng');
  await ns.start(['socat', '-dd', 'tcp-listen:80', 'system:echo hello']).waitFor(/listening/);
  const script =
    'ping -n -c 2 -i 0.3 192.0.2.2; socat -u tcp4:www.example.test:80 -; socat -u tcp:192.0.2.1:81 - 2> /dev/null';
  const flags = ['--capture', file, '--delay', '50ms', '--flows', '--deny', '*:81'];
  const { stdout, stderr } = await ns.tapkit('run', ...flags, 'sh', '-c', script).exited;
  expect(Number(/seq=2 .*time=(\d+)/.exec(stdout)[1])).toBeGreaterThanOrEqual(99);
  expect(stderr.trim().split('\n').sort()).toEqual([
    'dns www.example.test A allowed 192.0.2.1',
    'icmp 192.0.2.2 allowed, 128 bytes sent, 128 received (closed)',
    'tcp 192.0.2.1:80 (www.example.test) allowed, 0 bytes sent, 6 received',
    'tcp 192.0.2.1:81 (www.example.test) denied (rule) [--deny *:81]',
    expect.stringContaining('Denied www.example.test by --deny *:81'),
  ]);
  expect(await ns.sh(`tcpdump -nr - icmp < ${file} | grep -c echo`)).toBe('4\n');
});

test('where namespaces or the device are refused, the message gives the remedy, and the command does not run', async () => {
  const ns = await createHost({ resolver: false });
  const mark = join(temporaryFolder(), 'ran');
  const refused = await (await refusing(ns, 'unshare', 'EPERM'))('run', 'touch', mark).exited;
  expect(refused).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/refuses user namespaces.*max_user_namespaces/),
  });
  const closed = await (await unprivileged(ns, '600'))('run', '/bin/echo', 'ran').exited;
  expect(closed).toMatchObject({ status: 1, stdout: '', stderr: expect.stringMatching(/chmod 666/) });
  expect(existsSync(mark)).toBe(false);
});

test('a program has several guests, each with several children, and gets its descriptors back', async () => {
  const result = await (await createHost()).program(async ({ tapkit, sh, descriptors, until }) => {
    await sh('true');
    const output = async (child) => String(Buffer.concat(await child.stdout.toArray()));
    await (await tapkit.createGuest()).close();
    const before = descriptors();
    const guests = await Promise.all([
      tapkit.createGuest({ mtu: 9000 }),
      tapkit.createGuest({ allow: [], network6: false, offload: false }),
    ]);
    const outputs = await Promise.all(
      guests.flatMap((guest) => [
        output(guest.spawn('dig +short other.test; cat /sys/class/net/tap0/mtu', [], { shell: true })),
        output(guest.spawn('sh', ['-c', 'echo $0 $A $PWD'], { argv0: 'named', env: { A: 'a' }, cwd: '/usr' })),
      ]),
    );
    await Promise.all(guests.map((guest) => guest.close()));
    await until(() => descriptors() <= before);
    const late = await Promise.resolve()
      .then(() => guests[0].spawn('true'))
      .catch(({ code }) => code);
    const namesOf = (object) => [...Object.keys(object), ...Object.getOwnPropertyNames(Object.getPrototypeOf(object))];
    const members = [guests[0], guests[0].gateway].map((object) =>
      namesOf(object)
        .filter((name) => name[0] !== '_')
        .join(' '),
    );
    return [...outputs, late, ...members];
  });
  expect(result).toEqual([
    '192.0.2.2\n9000\n',
    'named a /usr\n',
    '1500\n',
    'named a /usr\n',
    'ENETDOWN',
    'card gateway constructor spawn close',
    'ipv4 ipv6 constructor publish published flows setImpairment reset setRules leases counters drain close',
  ]);
});

test("the addon's calls for gateways refuse hostile arguments", async () => {
  const result = await (await createHost({ resolver: false })).program(({ require }) => {
    const addon = require('../../../dist/internals.js').addon();
    const outcome = (call) => {
      try {
        return call();
      } catch ({ code }) {
        return code;
      }
    };
    const pair = addon.socketPair();
    const device = new addon.Device();
    const wrong = [
      'getSendQueue',
      'receiveDescriptors',
      'setInheritable',
      'peekLoneByte',
      'spawn',
      'reap',
      'raiseUnhandled',
    ].map((name) => () => addon[name]({}));
    const calls = [
      ...wrong,
      () => addon.reap(-1),
      () => addon.spawn(Buffer.from('true'), 1),
      () => device.lookThrough(),
    ];
    const numbers = [
      addon.getSendQueue(-1, 2, new Uint8Array(4), 1, new Uint8Array(4), 2),
      addon.receiveDescriptors(2 ** 31 - 1),
      addon.receiveDescriptors(pair[0]),
    ];
    require('node:fs').writeSync(pair[1], 'no descriptors');
    return [
      [...new Set(calls.map(outcome))],
      ...numbers,
      addon.receiveDescriptors(pair[0]),
      device.lookThrough(pair[0]),
      device.lookThrough(-1),
    ];
  });
  expect(result).toEqual([['ERR_INVALID_ARG_TYPE'], -9, -9, -11, [], -25, -9]);
});

test('the example serves one name from a Node server, and nothing else', async () => {
  const ns = await createHost();
  const script = "curl -s --noproxy '*' api.test/hello; curl -s --noproxy '*' 192.0.2.1; echo $?; exit 3";
  const ended = await ns.start([process.execPath, 'examples/mock-api.js', 'sh', '-c', script]).exited;
  expect(ended).toMatchObject({ status: 3, stdout: '{"host":"api.test","path":"/hello"}\n7\n' });
});
