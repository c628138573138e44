/** Runs the recipes of docs/node.md as they are written, over a TAP, against servers and clients on Linux. */
import { existsSync, readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { NOBODY } from '../support/machines.js';
import { createNamespace, temporaryFolder } from '../support/namespace.js';
import { codeBlocks } from '../support/pages.js';
import { savedPem } from '../support/worlds.js';

const [HTTP_SERVER, ...RECIPES] = codeBlocks('docs/node.md', 'js');
/** The part of the page's first program that creates the `stack` which the recipes use. */
const SET_UP = HTTP_SERVER.slice(HTTP_SERVER.indexOf('import { createStack'), HTTP_SERVER.indexOf('const server'));

/** Starts `setUp`, the one recipe that contains `mark`, and then `more`. The program exits once its sockets let it. */
function startRecipe(ns, mark, { setUp = SET_UP, more = '', env = {}, edit = (code) => code } = {}) {
  const found = RECIPES.filter((code) => code.includes(mark));
  expect(found).toHaveLength(1);
  const program = `${setUp}card.unref();\n${edit(found[0])}${more}`;
  return ns.start([process.execPath, '--input-type=module', '-e', program], { env: { ...process.env, ...env } });
}

/** HTTP with a WebSocket echo on port 8080, and HTTPS with HTTP/2 on 8443. Each tells the client's address. */
async function linuxServers() {
  const ns = await createNamespace();
  const pemFile = savedPem();
  const servers = ns.startProgram(async ({ require, once }, file) => {
    const pem = require('node:fs').readFileSync(file);
    const answer = ({ httpVersion, socket }, response) => response.end(`${httpVersion} for ${socket.remoteAddress}`);
    const plain = require('node:http').createServer(answer);
    const secure = require('node:http2').createSecureServer({ key: pem, cert: pem, allowHTTP1: true }, answer);
    new (require('ws').WebSocketServer)({ server: plain }).on('connection', (peer, { socket }) => {
      peer.on('message', (message) => peer.send(`${message} from ${socket.remoteAddress}`));
    });
    await Promise.all([plain.listen(8080, '0.0.0.0'), secure.listen(8443, '0.0.0.0')].map((s) => once(s, 'listening')));
  }, pemFile);
  await servers.waitFor(/result/);
  return { ns, env: { NODE_EXTRA_CA_CERTS: pemFile } };
}

/** A new PostgreSQL on every address of the namespace, with TLS on offer. It refuses to run as root. */
async function startPostgres(ns) {
  const versions = existsSync('/usr/lib/postgresql') ? readdirSync('/usr/lib/postgresql') : [];
  const bin = versions.map((version) => `/usr/lib/postgresql/${version}/bin`).find((at) => existsSync(`${at}/initdb`));
  if (bin === undefined) throw new Error("This test needs Debian's package postgresql; scripts/tools.js installs it");
  const home = temporaryFolder();
  const asNobody = `cd ${home} && exec setpriv --reuid=${NOBODY} --regid=${NOBODY} --clear-groups ${bin}`;
  // Mounts of the namespace, so that nothing is left of the server's files and shared memory when it is killed.
  await ns.sh(`mount -t tmpfs -o uid=${NOBODY},mode=700 tmpfs ${home} && mount -t tmpfs tmpfs /dev/shm`);
  await ns.sh(`${asNobody}/initdb --no-sync --locale=C -U postgres -A trust data`);
  const pemFile = savedPem();
  await ns.sh(`cd ${home}/data && echo 'host all all 10.77.0.2/32 trust' >> pg_hba.conf &&
    for name in server.crt server.key; do install -o ${NOBODY} -m 600 ${pemFile} $name; done`);
  const command = `${asNobody}/postgres -D data -h 0.0.0.0 -k '' -l -F`;
  await ns.start(['unshare', '--ipc', '--pid', '--kill-child', 'sh', '-c', command]).waitFor(/ready to accept/);
  return { NODE_EXTRA_CA_CERTS: pemFile };
}

const succeeds = (stdout) => ({ status: 0, stderr: '', stdout });

test('the page has no recipe that these tests leave out', () => {
  expect(RECIPES).toHaveLength(7);
});

test.each([
  ['http.get', '1.1 for 10.77.0.2'],
  ['createUndiciConnector', '1.1 for 10.77.0.2\n1.1 for 10.77.0.2\n'],
  ['connectHttp2', '2.0 for 10.77.0.2\n'],
  ['new WebSocket(', 'hello from 10.77.0.2\n'],
])('the client recipe with %s reaches a server on Linux', async (mark, stdout) => {
  const { ns, env } = await linuxServers();
  expect(await startRecipe(ns, mark, { env }).exited).toMatchObject(succeeds(stdout));
});

test('the pg recipe queries PostgreSQL, also over TLS', async () => {
  const ns = await createNamespace();
  const env = await startPostgres(ns);
  expect(await startRecipe(ns, 'pg.Pool').exited).toMatchObject(succeeds("[ { client: '10.77.0.2' } ]\n"));
  const edit = (code) =>
    code
      .replace('user:', "ssl: { host: '10.77.0.1' }, user:")
      .replace('as client', 'as client, ssl from pg_stat_ssl where pid = pg_backend_pid()');
  const secure = await startRecipe(ns, 'pg.Pool', { env, edit }).exited;
  expect(secure).toMatchObject(succeeds("[ { client: '10.77.0.2', ssl: true } ]\n"));
});

test('the http server with the ws recipe answers clients on Linux', async () => {
  const ns = await createNamespace();
  await startRecipe(ns, 'WebSocketServer', { setUp: HTTP_SERVER, more: "console.log('up')" }).waitFor(/up/);
  expect(await ns.sh('curl -sS --noproxy "*" http://10.77.0.2/')).toBe('Hello, ::ffff:10.77.0.1');
  const echoed = await ns.program(async ({ require, once }) => {
    const socket = new (require('ws'))('ws://10.77.0.2/');
    await once(socket, 'open');
    socket.send(Buffer.alloc(1e6));
    const [message] = await once(socket, 'message');
    socket.close();
    return message.length;
  });
  expect(echoed).toBe(1e6);
});

test('the fastify recipe listens on the stack only, and app.close() lets the process exit', async () => {
  const ns = await createNamespace();
  const more = "process.once('SIGINT', () => app.close()); console.log('listening', app.server.listening);";
  const app = startRecipe(ns, 'Fastify', { more });
  await app.waitFor(/listening/);
  expect(await ns.sh('curl -sS --noproxy "*" http://10.77.0.2/')).toBe('{"client":"10.77.0.1"}');
  expect(await ns.sh('ss -Hltn')).toBe('');
  expect(await app.stop()).toMatchObject(succeeds('listening true\n'));
});
