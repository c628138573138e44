/** docs/rules.md, with the real npm and git, and the routes to a name that only a real C library takes. */
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { createHost, startPython, startResolver } from '../support/gateway-host.js';
import { unprivileged } from '../support/machines.js';
import { CLI, temporaryFolder } from '../support/namespace.js';
import { codeBlocks } from '../support/pages.js';
import { savedPem } from '../support/worlds.js';

const messagesIn = (stderr) => [...stderr.matchAll(/^\{"level":40.*/gm)].map(([line]) => JSON.parse(line).msg);

/** A registry with one package, and a repository, as plain files over HTTPS. */
async function startInternet(home) {
  const ns = await createHost({ resolver: false });
  const names = { registry: '192.0.2.1,2001:db8::1', git: '192.0.2.2', telemetry: '192.0.2.3' };
  const pem = savedPem(
    Object.keys(names)
      .map((name) => `DNS:${name}.example.com`)
      .join(),
  );
  const records = Object.entries(names).map(([name, addresses]) => `--host-record=${name}.example.com,${addresses}`);
  await startResolver(ns, '127.0.0.1', ['--local=/#/', ...records]);
  const dist = { tarball: 'https://registry.example.com/pad.tgz' };
  const manifest = { name: 'pad', 'dist-tags': { latest: '1.0.0' }, versions: { '1.0.0': { version: '1.0.0', dist } } };
  await ns.sh(`set -e; ip address add 192.0.2.3/24 dev out; echo search corp.test lan >> /etc/resolv.conf
    mkdir -p ${home}/www ${home}/package; cd ${home}; echo '{"name":"pad","version":"1.0.0"}' > package/package.json
    tar czf www/pad.tgz package; echo '${JSON.stringify(manifest)}' > www/pad; echo reached > www/ping
    cd package; git init -q; git add .; git -c user.name=a -c user.email=a@example.com commit -qm first
    git clone -q --bare . ../www/pad.git; git -C ../www/pad.git update-server-info`);
  const serve = ({ require }, [file, root]) => {
    const { readFile, readFileSync } = require('node:fs');
    const answer = ({ url }, response) =>
      readFile(root + url.split('?')[0], (error, body) => response.writeHead(error ? 404 : 200).end(body));
    const pem = readFileSync(file);
    require('node:https')
      .createServer({ key: pem, cert: pem }, answer)
      .listen(443, () => console.log('ready'));
  };
  await ns.startProgram(serve, [pem, `${home}/www`]).waitFor(/ready/);
  return { ns, pem };
}

test('the guide records an npm install and a git clone, repeats them under the file, and names a third host', async () => {
  const home = temporaryFolder();
  const { ns, pem } = await startInternet(home);
  const build = `#!/bin/sh -e
    cd $(mktemp -d); echo {} > package.json
    npm install --globalconfig=none --cache=cache --registry=https://registry.example.com --no-audit --no-update-notifier --fetch-retries=0 pad > log
    git clone -q https://git.example.com/pad.git
    ls node_modules/pad pad | grep -c package.json\n`;
  writeFileSync(join(home, 'build.sh'), build, { mode: 0o755 });
  await ns.sh(`ln -s ${CLI} ${home}/tapkit`);
  const trust = ['NODE_EXTRA_CA_CERTS', 'GIT_SSL_CAINFO', 'CURL_CA_BUNDLE'].map((name) => `${name}=${pem}`);
  const environment = [
    `PATH=${home}:${dirname(process.execPath)}:${process.env.PATH}`,
    `HOME=${home}`,
    `TMPDIR=${home}`,
  ];
  const follow = (step) => ns.start(['env', '-i', ...environment, ...trust, 'sh', '-c', step], { cwd: home }).exited;
  const [record, repeat] = codeBlocks('docs/rules.md', 'sh');
  const [rules, summary] = codeBlocks('docs/rules.md', 'text');

  expect(await follow(record)).toMatchObject({ status: 0, stdout: '2\n', stderr: '' });
  expect(readFileSync(join(home, 'build.rules'), 'utf8')).toBe(rules);
  expect(await follow(repeat)).toMatchObject({ status: 0, stdout: '2\n', stderr: '' });

  writeFileSync(join(home, 'build.sh'), `${build}curl -s https://telemetry.example.com/ping\n`);
  const denied = await follow(repeat);
  expect(denied).toMatchObject({ status: 6, stdout: '2\n' });
  expect(messagesIn(denied.stderr)).toEqual([summary.trim()]);
  const mended = await follow(repeat.replace(' -- ', ` ${/--allow .*/.exec(summary)[0]} -- `));
  expect(mended).toMatchObject({ status: 0, stdout: '2\nreached\n', stderr: '' });
});

test('the summary is in the stopped record too, and --log-level silences its warnings', async () => {
  const ns = await createHost();
  const script = 'getent hosts other.test; socat -u tcp4:www.example.test:81 -; socat -u tcp:10.0.2.2:82 -';
  const flags = ['--json', '--log-level', 'error', '--allow', '*.test:80', '--deny', 'other.test'];
  const { stderr } = await ns.tapkit('run', ...flags, 'sh', '-c', script).exited;
  expect(messagesIn(stderr)).toEqual([]);
  expect(JSON.parse(stderr.trim().split('\n').at(-1)).denied).toEqual([
    { host: 'other.test', deny: ['other.test'], allow: [] },
    { host: 'www.example.test', deny: [], allow: ['www.example.test:81/tcp'] },
    { host: '127.0.0.1', deny: [], allow: ['127.0.0.1:82/tcp'] },
  ]);
});

test.each([
  ['--deny -- true', /"--" is not a rule; it looks like a flag/],
  ['--allow-file rules true', /'rules' is invalid. Line 3: "https:\/\/b.test\/" is not a rule; write it as b.test:443/],
  ['--allow-file missing true', /'missing' is invalid. It cannot be read \(ENOENT\)/],
  ['--record-rules -- true', /Name a file/],
  ['--record-rules missing/rules true', /It cannot be written \(ENOENT\)/],
])('`run %s` is a wrong call', async (words, message) => {
  const [ns, cwd] = [await createHost({ resolver: false }), temporaryFolder()];
  writeFileSync(join(cwd, 'rules'), 'a.test\r\n\r\nhttps://b.test/\r\n');
  const ended = await ns.start([process.execPath, CLI, 'run', ...words.split(' ')], { cwd }).exited;
  expect(ended).toMatchObject({ status: 2, stderr: expect.stringMatching(message) });
});

test('a file without rules denies everything, and `gateway` records too', async () => {
  const [ns, folder] = [await createHost(), temporaryFolder()];
  const denied = await ns.tapkit('run', '--allow-file', '/dev/null', 'ping', '-c1', '192.0.2.1').exited;
  expect(messagesIn(denied.stderr)).toEqual(['Denied 192.0.2.1; to let it through, add --allow 192.0.2.1']);
  const gateway = ns.tapkit('gateway', 'wire', '--record-rules', `${folder}/rules`);
  await gateway.waitFor(/Ctrl-C/);
  await ns.sh('ip address add 10.0.2.15/24 dev wire; dig @10.0.2.3 other.test');
  await gateway.stop();
  expect(readFileSync(`${folder}/rules`, 'utf8')).toBe('other.test:53/udp  # only looked up\n');
});

test('recording spares a list when the command is mistyped, and what stdout already holds', async () => {
  const [ns, folder] = [await createHost(), temporaryFolder()];
  const record = `${process.execPath} ${CLI} run --record-rules`;
  const { stdout, stderr } = await ns.run(`cd ${folder}; echo kept.test > rules; ${record} rules ./missing
    ${record} /dev/stdout dig +short other.test >> rules; cat rules`);
  expect(stdout).toBe('kept.test\n192.0.2.2\nother.test:53/udp  # only looked up\n');
  expect(messagesIn(stderr)).toEqual([expect.stringMatching(/^rules is unchanged/)]);
});

/** Speaks nscd's protocol. It knows one user, and gives 192.0.2.1 for every host. */
const NSCD = `import os
os.makedirs('/var/run/nscd'); listener = socket.socket(socket.AF_UNIX); listener.bind('/var/run/nscd/socket')
os.chmod('/var/run/nscd/socket', 0o666); listener.listen(); print('ready')
while True:
    with listener.accept()[0] as client:
        request = client.recv(4096); kind, key = struct.unpack('i', request[4:8])[0], request[12:]
        if kind == 14: client.sendall(struct.pack('6i', 2, 1, 1, 4, len(key), 0) + bytes([192, 0, 2, 1, 2]) + key)
        if kind == 0: client.sendall(struct.pack('9i', 2, 1, len(key), 2, 4242, 4242, 1, 2, 1) + key + b'x\\0\\0/\\0\\0')`;

test.each(['root', 'an unprivileged user'])(
  'with nscd, %s gets users from it and hosts from the gateway',
  async (who) => {
    const ns = await createHost();
    await ns.sh('mount -t tmpfs -o mode=755 tmpfs /var/run/');
    await startPython(ns, NSCD);
    const tapkit = who === 'root' ? ns.tapkit : await unprivileged(ns, '666', ':/usr/bin:/bin');
    const script =
      'getent passwd cached; for name in other.test www.example.test; do getent ahostsv4 $name | head -c 10; done';
    expect(await ns.sh(script)).toBe('cached:x:4242:4242::/:\n192.0.2.1 192.0.2.1 ');
    const { stdout } = await tapkit('run', '--deny', 'www.example.test', 'sh', '-c', script).exited;
    expect(stdout).toBe('cached:x:4242:4242::/:\n192.0.2.2 ');
  },
);

test('a rule holds for a name in /etc/hosts, also one that is added while the command runs', async () => {
  const ns = await createHost();
  await ns.start(['socat', '-dd', 'tcp-listen:80,fork,reuseaddr', 'system:echo reached']).waitFor(/listening/);
  const script = `try() { socat -u tcp:$1:80 - 2> /dev/null || echo refused; }
    echo 192.0.2.1 db.test > /etc/hosts; try db.test; echo 192.0.2.2 late.test >> /etc/hosts; try late.test`;
  const outcome = async (...flags) => (await ns.tapkit('run', ...flags, 'sh', '-c', script).exited).stdout;
  expect(await outcome('--allow', 'late.test')).toBe('refused\nreached\n');
  expect(await outcome('--deny', 'late.test')).toBe('reached\nrefused\n');
});
