/** On a Node whose internal stream class is not as we know it, Node's own wrapper carries TLS and HTTP/2. */
import http2 from 'node:http2';
import { text } from 'node:stream/consumers';
import { expect, test, vi } from 'vitest';
import { connectHttp2, serveOn } from '../../src/index.js';
import { createPem } from '../system/support/worlds.js';
import { twoHosts } from './hosts.js';

vi.mock('../../src/sockets/node-private/js-stream.js', () => ({ findJsStream: () => null }));

test.each(['http', 'https'])('HTTP/2 still works for %s', async (scheme) => {
  const { near, far } = await twoHosts();
  const pem = createPem();
  const server = scheme === 'http' ? http2.createServer() : http2.createSecureServer({ key: pem, cert: pem });
  const handles = [];
  server.on('request', (request, response) => request.pipe(response));
  (await serveOn(far, server, 80)).on('connection', (socket) => handles.push(socket._handle));
  const session = connectHttp2(near, `${scheme}://10.0.0.2:80`, { rejectUnauthorized: false });
  const body = 'x'.repeat(200_000);
  expect(await text(session.request({ ':method': 'POST' }).end(body))).toBe(body);
  expect(handles).toEqual([null]);
  await new Promise((resolve) => session.close(resolve));
});
