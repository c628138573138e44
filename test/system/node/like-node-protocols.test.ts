import { compareWithNode } from '../support/worlds.js';

compareWithNode(
  'TLS behaves',
  ({ here, there, host, pem, tls, once, sleep, closed, pair, record, serveOnce }) => {
    const connect = async (serverOptions, onSocket, options) => {
      const port = await serveOnce(there.adopt(tls.createServer({ key: pem, cert: pem, ...serverOptions }, onSocket)));
      return here.connectTls({ host, port, ca: pem, ...options });
    };
    const refusal = (serverOptions, options) => async () => {
      const client = (await connect(serverOptions, undefined, options)).resume();
      return new Promise((resolve) =>
        client.on('error', ({ code }) => resolve(code)).on('close', () => resolve('closed')),
      );
    };
    return {
      noCertificate12: refusal({ requestCert: true }, { maxVersion: 'TLSv1.2' }),
      noCertificate13: refusal({ requestCert: true }),
      oldVersion: refusal({ minVersion: 'TLSv1.3' }, { maxVersion: 'TLSv1.2' }),
      noProtocol: refusal({ ALPNProtocols: ['a'] }, { ALPNProtocols: ['b'] }),
      refused: () => record(here.connectTls({ host, port: 1 })),
      async exchange() {
        const client = await connect({}, (socket) => socket.end(`${socket.localAddress} ${socket.remoteFamily}`));
        const seen = [client.connecting, client.pending];
        client.on('secureConnect', () => seen.push(client.remoteAddress, client.address().port === client.localPort));
        return [await record(client, 'secureConnect', 'data'), seen];
      },
      async reset() {
        let raw = null;
        const server = tls.createServer({ key: pem, cert: pem }, (socket) =>
          socket.on('data', () => raw.resetAndDestroy()),
        );
        const port = await serveOnce(there.adopt(server).on('connection', (socket) => (raw = socket)));
        const client = here.connectTls({ host, port, ca: pem }, () => client.write('x'));
        return record(client.resume());
      },
      async onread() {
        const pieces = [];
        const callback = (length, buffer) => void pieces.push(buffer.toString('utf8', 0, length));
        await closed(
          await connect({}, (socket) => socket.end('abcde'), { onread: { buffer: Buffer.alloc(2), callback } }),
        );
        return pieces;
      },
      async halfOpen() {
        let late = null;
        const client = await connect({ allowHalfOpen: true }, (socket) => (late = once(socket.end(), 'data')), {
          allowHalfOpen: true,
        });
        await once(client.resume(), 'end');
        await sleep(20);
        client.end('late');
        return String(await late);
      },
      async bulkWithPauses() {
        const client = await connect({}, (socket) => socket.pipe(socket));
        let length = 0;
        for (let i = 0; i < 100; i++) client.write(Buffer.alloc(80_000));
        await sleep(50);
        for await (const chunk of client.end()) length += chunk.length;
        return length;
      },
      async startTls() {
        const [client, accepted] = await pair();
        accepted.on('data', () => {
          accepted.write('go ahead');
          new tls.TLSSocket(accepted, { isServer: true, key: pem, cert: pem }).on('secure', function () {
            this.end('secret');
          });
        });
        client.write('start');
        await once(client, 'data');
        const secure = tls.connect({ socket: client, host, ca: pem });
        return [secure.remoteAddress, String(await once(secure, 'data'))];
      },
    };
  },
  {
    noCertificate13: 'ERR_SSL_TLSV13_ALERT_CERTIFICATE_REQUIRED',
    oldVersion: 'ERR_SSL_TLSV1_ALERT_PROTOCOL_VERSION',
    onread: ['ab', 'cd', 'e'],
    halfOpen: 'late',
    bulkWithPauses: 8_000_000,
    startTls: ['10.77.0.1', 'secret'],
  },
);

compareWithNode(
  'HTTP/2 behaves',
  ({ here, there, host, pem, http2, once, closed }) => {
    const serve = async (server) => {
      await once(there.adopt(server).listen(0), 'listening');
      return server.address().port;
    };
    const ignore = () => {};
    const plainly = (port) =>
      http2.connect(`http://${host}:${port}`, { createConnection: () => here.connect(port, host) });
    const outcome = (onStream, upload) => async () => {
      const server = http2.createServer().on('stream', (stream) => onStream(stream.on('error', ignore)));
      const session = plainly(await serve(server));
      const seen = [];
      session.on('error', ignore).on('goaway', (code) => code === 0 || seen.push(`goaway ${code}`));
      const request = session.request({ ':method': 'POST' }).on('error', ignore);
      request.on('response', (headers) => seen.push(headers[':status'])).resume();
      request.end(upload).on('end', () => upload && request.close());
      request.on('close', () => session.close());
      await closed(session);
      await new Promise((resolve) => server.close(resolve));
      return seen;
    };
    const echo = (scheme, server) => async () => {
      server.on('request', (request, response) => request.pipe(response));
      const port = await serve(server);
      const session = here.connectHttp2(`${scheme}://${host}:${port}`, { ca: pem });
      const seen = [session.connecting];
      await once(session, 'connect');
      seen.push(session.alpnProtocol, session.socket.remoteAddress, session.socket.remotePort === port);
      let length = 0;
      for await (const chunk of session.request({ ':method': 'POST' }).end(Buffer.alloc(1e6))) length += chunk.length;
      session.close();
      await new Promise((resolve) => server.close(resolve));
      return [...seen, length];
    };
    return {
      async closedPort() {
        const events = [];
        await closed(
          plainly(1)
            .on('connect', () => events.push('connect'))
            .on('error', ({ code }) => events.push(code)),
        );
        return events;
      },
      sessionDestroyed: outcome((stream) => stream.session.destroy(11)),
      streamThenSessionDestroyed: outcome((stream) => {
        const { session } = stream;
        stream.destroy();
        session.destroy(11);
      }),
      streamDestroyed: outcome((stream) =>
        stream.resume().on('end', () => {
          stream.respond({ ':status': 503 });
          stream.write('x');
          stream.destroy();
        }),
      ),
      uploadRefused: outcome(
        (stream) => setImmediate(() => stream.respond({ ':status': 413 }, { endStream: true })),
        Buffer.alloc(200_000),
      ),
      plain: echo('http', http2.createServer()),
      secure: echo('https', http2.createSecureServer({ key: pem, cert: pem })),
    };
  },
  {
    closedPort: ['ECONNREFUSED'],
    sessionDestroyed: ['goaway 11'],
    streamThenSessionDestroyed: ['goaway 11'],
    streamDestroyed: [503],
    uploadRefused: [413],
    secure: [true, 'h2', '10.77.0.1', true, 1e6],
  },
);
