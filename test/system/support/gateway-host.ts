/** A namespace that stands for the machine that a gateway runs on, with an /etc and a resolver of its own. */
import { join } from 'node:path';
import { createNamespace, temporaryFolder, until } from './namespace.js';
import { savedPem } from './worlds.js';

/** The machine is 192.0.2.1, 192.0.2.2 and 2001:db8::1. Nothing else has a route, but IPv6's default leads nowhere. */
export async function createHost({ resolver = true } = {}) {
  const ns = await createNamespace();
  const etc = join(temporaryFolder(), 'etc');
  await ns.sh(`set -e; cp -a /etc ${etc}; rm -f ${etc}/resolv.conf; echo nameserver 127.0.0.1 > ${etc}/resolv.conf
    mount --bind ${etc} /etc; sysctl -qw net.ipv4.ping_group_range='0 2147483647'
    ip link add out type veth peer name nowhere; ip link set out up; ip link set nowhere up
    ip address add 192.0.2.1/24 dev out; ip address add 192.0.2.2/24 dev out; ip address add 2001:db8::1/64 dev out nodad
    ip -6 route add default dev out`);
  if (resolver) await startResolver(ns, '127.0.0.1', NAMES);
  return ns;
}

const NAMES = [
  '--host-record=www.example.test,192.0.2.1,2001:db8::1',
  '--host-record=other.test,192.0.2.2',
  '--host-record=sly.example.test,10.0.2.2',
  '--cname=alias.test,www.example.test',
  ...Array.from({ length: 100 }, (_, i) => `--host-record=large.test,198.51.100.${i}`),
];

/** Makes the programs in a namespace run without the addon. */
export async function hideAddon(ns) {
  await ns.sh('for each in build build-dev prebuilds; do [ ! -d $each ] || mount -t tmpfs tmpfs $each; done');
  return ns;
}

/** Starts a Python program, and resolves to it when it has printed `ready`. It may wait for `handle.stdin`. */
export async function startPython(ns, source) {
  const program = ns.start(['python3', '-uc', `import errno, socket, struct, sys\n${source}`]);
  await program.waitFor(/ready/);
  return program;
}

/** dnsmasq, with no server behind it. */
export async function startResolver(ns, address, records) {
  const fixed = [
    '--no-daemon',
    '--conf-file=/dev/null',
    '--no-resolv',
    '--no-hosts',
    '--local=/test/',
    '--log-queries',
  ];
  const server = ns.start(['dnsmasq', ...fixed, '--bind-interfaces', `--listen-address=${address}`, ...records]);
  await server.waitFor(/cleared cache|started/);
  await until(async () => (await ns.run(`dig +time=1 +tries=1 @${address} ready.test`)).status === 0);
  return server;
}

/** Runs `body(lab, tools, argument)` there, with a gateway and a stack as its guest; see gateway-lab.js. */
export function inLab(ns, body, argument = null) {
  const source = `async (tools, argument) => {
    const lab = tools.require('./gateway-lab.js').createLab(tools);
    const result = await (${body})(lab, tools, argument);
    await lab.finish();
    return result;
  }`;
  return ns.program(source, argument);
}

/** A machine on which example.com is a server of the test's own. curl trusts it with the `environment`. */
export async function createInternet() {
  const ns = await createHost({ resolver: false });
  const pem = savedPem('DNS:example.com');
  await startResolver(ns, '127.0.0.1', ['--local=/com/', '--host-record=example.com,192.0.2.1']);
  const serve = ({ require }, file) => {
    const pem = require('node:fs').readFileSync(file);
    require('node:https')
      .createServer({ key: pem, cert: pem }, (_, response) => response.end())
      .listen(443, () => console.log('ready'));
  };
  await ns.startProgram(serve, pem).waitFor(/ready/);
  return { ns, environment: { CURL_CA_BUNDLE: pem, no_proxy: '*' } };
}
