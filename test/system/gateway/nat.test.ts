/** Linux behind `tapkit run`, whose machine (198.18.0.1) reaches a far host (198.19.0.1 and .2) through a router. */
import { describe, expect, test } from 'vitest';
import { createHost, startPython } from '../support/gateway-host.js';
import { createNamespace } from '../support/namespace.js';

/** The far host's link has an MTU of 1300. */
async function createRoutedMachine() {
  const [machine, router, far] = await Promise.all([
    createHost({ resolver: false }),
    createNamespace(),
    createNamespace(),
  ]);
  const quick = 'set -e; sysctl -qw net.ipv6.conf.default.accept_dad=0';
  await Promise.all([machine, router, far].map((ns) => ns.sh(quick)));
  await machine.sh(`set -e; ip link add wan type veth peer name in netns ${router.pid}; ip link set wan up
    for each in 198.18.0.1/24 198.18.0.9/24 2001:db8:1::1/64 2001:db8:1::9/64; do ip address add $each dev wan; done`);
  await router.sh(`set -e; ip link add out mtu 1300 type veth peer name in mtu 1300 netns ${far.pid}
    ip address add 198.18.0.2/24 dev in; ip address add 2001:db8:1::2/64 dev in; ip link set in up
    ip address add 198.19.0.254/24 dev out; ip address add 2001:db8:2::fe/64 dev out; ip link set out up
    ip route add unreachable 198.19.0.9; ip route add unreachable 2001:db8:2::9
    sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1 net.ipv4.icmp_ratelimit=0 net.ipv6.icmp.ratelimit=0`);
  await far.sh(`set -e; ip link set in up
    for each in 198.19.0.1/24 198.19.0.2/24 2001:db8:2::1/64 2001:db8:2::2/64; do ip address add $each dev in; done
    ip route add default via 198.19.0.254; ip route add default via 2001:db8:2::fe`);
  await machine.sh('ip route add default via 198.18.0.2; ip -6 route replace default via 2001:db8:1::2');
  return { machine, far };
}

const FAMILIES = [
  { family: 4, far: '198.19.0.', near: '198.18.0.', gateway: '10.0.2.2', any: '0.0.0.0' },
  { family: 6, far: '2001:db8:2::', near: '2001:db8:1::', gateway: 'fd74:6170:6b69::2', any: '[::]' },
];

describe.each(FAMILIES)('IPv$family', ({ family, far: prefix, near, gateway, any }) => {
  /** `udp()` makes a socket, and the constants are the numbers of this family's socket options. */
  const prelude = `import errno, select, socket, struct, sys
FAR, OTHER = '${prefix}1', '${prefix}2'
FAMILY, LEVEL, TTL, CLASS, RECEIVE_CLASS, RECEIVE_ERRORS, MTU = ${family === 4 ? '2, 0, 2, 1, 13, 11, 14' : '10, 41, 16, 67, 66, 25, 24'}
def udp(address=None):
    made = socket.socket(FAMILY, socket.SOCK_DGRAM); made.settimeout(20)
    if address: made.bind(address)
    return made
`;

  async function inGuest(machine, source, ...flags) {
    const ended = await machine.tapkit('run', ...flags, 'python3', '-uc', prelude + source).exited;
    expect(ended).toMatchObject({ status: 0, stderr: '' });
    return ended.stdout.trim().split('\n');
  }

  test('two servers see one port, one answers from a new port as TFTP does, and a stranger stays out', async () => {
    const { machine, far } = await createRoutedMachine();
    await startPython(
      far,
      `${prelude}first, second, transfer = udp((FAR, 69)), udp((OTHER, 69)), udp((FAR, 5069)); print('ready')
outside = first.recvfrom(9)[1]; second.sendto(b'stranger', outside); transfer.sendto(b'block', outside)
transfer.sendto(str(second.recvfrom(9)[1] == transfer.recvfrom(9)[1] == outside).encode(), outside)`,
    );
    const lines = await inGuest(
      machine,
      `client = udp(); client.sendto(b'read', (FAR, 69)); text, sender = client.recvfrom(99); print(text, sender[1])
client.sendto(b'thanks', sender); client.sendto(b'who', (OTHER, 69)); print(client.recv(99))`,
    );
    expect(lines).toEqual(["b'block' 5069", "b'True'"]);
  });

  test('DSCP and ECN pass both ways, and the flow outlasts a change of the machine’s address', async () => {
    const { machine, far } = await createRoutedMachine();

    await startPython(
      far,
      `${prelude}server = udp((FAR, 7)); server.setsockopt(LEVEL, RECEIVE_CLASS, 1); server.setsockopt(LEVEL, CLASS, 0x2b); print('ready')
while True: _, options, _, sender = server.recvmsg(9, 99); server.sendto(b'%x %s' % (options[0][2][0], sender[0].encode()), sender)`,
    );
    const length = family === 4 ? 24 : 64;
    await machine.sh(`ip address delete ${near}9/${length} dev wan`);
    const run = machine.tapkit(
      'run',
      'python3',
      '-uc',
      `${prelude}client = udp(); client.setsockopt(LEVEL, RECEIVE_CLASS, 1); client.setsockopt(LEVEL, CLASS, 0xb9)
for _ in range(2): client.sendto(b'x', (FAR, 7)); text, options, _, _ = client.recvmsg(99, 99); print(text.decode(), hex(options[0][2][0])); sys.stdin.readline()`,
    );
    await run.waitFor(/\n/);
    await machine.sh(`ip address delete ${near}1/${length} dev wan; ip address add ${near}77/${length} dev wan
      ip route replace default via ${near}2`);
    run.handle.stdin.end();
    expect((await run.exited).stdout).toBe(`b9 ${near}1 0x2b\nb9 ${near}77 0x2b\n`);
  });

  test('traceroute sees each hop, and the guest learns the path MTU', async () => {
    const { machine } = await createRoutedMachine();
    const lines = await inGuest(
      machine,
      `def error_for(ttl, size):
    probe = udp(); probe.setblocking(False); probe.setsockopt(LEVEL, RECEIVE_ERRORS, 1); probe.setsockopt(LEVEL, TTL, ttl)
    probe.connect((FAR, 33434)); probe.send(b'p' * size); select.select([probe], [], [], 20)
    text, options, _, _ = probe.recvmsg(5, 512, socket.MSG_ERRQUEUE); report = options[0][2]
    sender = socket.inet_ntop(FAMILY, report[20:24] if FAMILY == 2 else report[24:40])
    print(errno.errorcode[report[0]], sender, text.decode(), probe.getsockopt(LEVEL, MTU))
for ttl in 1, 2, 3: error_for(ttl, 5)
error_for(9, 1400)`,
    );
    expect(lines).toEqual([
      `EHOSTUNREACH ${gateway} ppppp 1500`,
      `EHOSTUNREACH ${near}2 ppppp 1500`,
      `ECONNREFUSED ${prefix}1 ppppp 1500`,
      `EMSGSIZE ${near}2 ppppp 1300`,
    ]);
  });

  test("a guest learns of a smaller MTU on the machine's own link, and then its datagrams arrive in fragments", async () => {
    const { machine, far } = await createRoutedMachine();
    await machine.sh('ip link set wan mtu 1290');
    await startPython(
      far,
      `${prelude}server = udp((FAR, 7)); print('ready'); text, sender = server.recvfrom(9999); server.sendto(b'%d' % len(text), sender)`,
    );
    const lines = await inGuest(
      machine,
      `client = udp(); client.connect((FAR, 7)); client.send(bytes(1400))
try: client.recv(9)
except OSError as error: print(errno.errorcode[error.errno], client.getsockopt(LEVEL, MTU))
client.send(bytes(1400)); print(client.recv(9))`,
    );
    expect(lines).toEqual(['EMSGSIZE 1290', "b'1400'"]);
  });

  test("ping shows a router's errors, and the TTL of a reply", async () => {
    const { machine } = await createRoutedMachine();
    const script = `ping -nc1 ${prefix}9; ping -nc1 -t2 ${prefix}1; ping -nc1 ${prefix}1`;
    const { stdout } = await machine.tapkit('run', 'sh', '-c', script).exited;
    expect(stdout.match(/^(From|64 bytes).*/gm)).toEqual([
      expect.stringMatching(`^From ${near}2 .*[uU]nreachable`),
      expect.stringMatching(`^From ${near}2 .*exceeded`),
      expect.stringMatching(/ttl=62/),
    ]);
  });

  test.each([...new Set([any, '[::]'])])(
    'a port published on %s is the source of all its datagrams',
    async (address) => {
      const { machine, far } = await createRoutedMachine();
      const peer = await startPython(
        far,
        `${prelude}peer = udp((FAR, 4000)); print('ready')
${family === 4 ? 'print(peer.recvfrom(9)[1][1])' : 'peer.recv(9); print(5300)'}
for asked in '${near}1', '${near}9': client = udp(); client.sendto(b'x', (asked, 5300)); print(client.recvfrom(9)[1][:2])`,
      );
      // The guest's server is on IPv4 in either case, so only there can it speak first from the published port.
      await inGuest(
        machine,
        `server = socket.socket(type=socket.SOCK_DGRAM); server.bind(('', 53))
${family === 4 ? 'server' : 'udp()'}.sendto(b'hello', (FAR, 4000))
for _ in range(2): server.sendto(*server.recvfrom(9))`,
        '-p',
        `${address}:5300:53/udp`,
      );
      expect((await peer.exited).stdout).toBe(`ready\n5300\n('${near}1', 5300)\n('${near}9', 5300)\n`);
    },
  );
});
