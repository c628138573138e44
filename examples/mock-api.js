// Runs a command whose requests to http://api.test reach a Node server in this process. All other traffic is denied.
// Usage: node examples/mock-api.js curl http://api.test/hello
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createGuest } from 'tapkit';

// This server does not listen on a port. The policy below hands it each connection.
const api = createServer((request, response) => {
  response.setHeader('content-type', 'application/json');
  response.end(`${JSON.stringify({ host: request.headers.host, path: request.url })}\n`);
});

const guest = await createGuest({
  dns: { hosts: { 'api.test': '198.51.100.1' }, filter: (name) => name === 'api.test' },
  policy: ({ protocol, names, port }) =>
    protocol === 'tcp' &&
    names.includes('api.test') &&
    port === 80 && { serve: (socket) => api.emit('connection', socket) },
});

const [command, ...args] = process.argv.length > 2 ? process.argv.slice(2) : ['curl', 'http://api.test/hello'];
const [status] = await once(guest.spawn(command, args, { stdio: 'inherit' }), 'exit');
await guest.close();
process.exitCode = status ?? 1;
