import type http from 'node:http';
import * as load from '../base/lazy.js';
import type { ServiceHost } from './ServiceHost.js';

const PORT = 80;

function escapeHtml(text: string): string {
  return text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
}

function page(request: http.IncomingMessage, counters: string): string {
  const client = `${request.socket.remoteAddress?.replace(/^::ffff:/, '')}, port ${request.socket.remotePort}`;
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>tapkit</title>
<h1>tapkit</h1>
<p>This page came through a TCP/IP stack in Node.js. You are ${escapeHtml(client)}.</p>
<h2>Counters (<a href="/status.json">JSON</a>)</h2>
<pre>${escapeHtml(counters)}</pre>
</html>
`;
}

function respond(response: http.ServerResponse, status: number, type: string, body: string): void {
  const length = Buffer.byteLength(body);
  response.writeHead(status, {
    'content-type': `${type}; charset=utf-8`,
    'content-length': length,
    allow: 'GET, HEAD',
  });
  response.end(body);
}

/** Serves the stack's counters over HTTP, as a page at `/` and as JSON at `/status.json`. */
export async function statusPage(host: ServiceHost): Promise<void> {
  const counters = () => JSON.stringify(host.stack.counters(), null, 2);
  const server = load.http().createServer((request, response) => {
    const [path] = (request.url ?? '').split('?');
    if (request.method !== 'GET' && request.method !== 'HEAD') respond(response, 405, 'text/plain', 'Use GET\n');
    else if (path === '/') respond(response, 200, 'text/html', page(request, counters()));
    else if (path === '/status.json') respond(response, 200, 'application/json', `${counters()}\n`);
    else respond(response, 404, 'text/plain', 'Not found\n');
  });
  await host.tcp(PORT, { allowHalfOpen: true }, (socket) => server.emit('connection', socket));
  // This starts the server's header and request timeouts.
  server.emit('listening');
  host.onClose(async () => server.close());
}
