import type { TcpSocket } from '../../sockets/tcp/TcpSocket.js';
import type { ServiceHost } from '../ServiceHost.js';
import { Peer } from './Peer.js';
import { Iperf3, Refusal, Signal } from './protocol.js';
import { PATIENCE, Test } from './Test.js';

/** Tests run side by side, so a client that has vanished keeps nobody waiting. */
const MOST_TESTS = 8;

/** A server for the TCP tests of the iperf3 client. */
export function iperf3(host: ServiceHost): Promise<void> {
  const peers = new WeakMap<TcpSocket, Peer>();
  const tests = new Map<string, Test>();

  async function serve(peer: Peer): Promise<void> {
    const cookie = (await peer.read(Iperf3.CookieLength)).toString('latin1');
    if (tests.get(cookie)?.addStream(peer)) return;
    if (tests.has(cookie) || tests.size >= MOST_TESTS) {
      peer.socket.end(Buffer.of(Signal.AccessDenied));
      return;
    }
    const test = new Test(peer);
    tests.set(cookie, test);
    try {
      await test.run();
      peer.socket.end();
    } finally {
      tests.delete(cookie);
    }
  }

  function fail(socket: TcpSocket, error: Error): void {
    const fields = { client: socket.remoteAddress, reason: error.message };
    if (error instanceof Refusal) {
      host.logger.warn(fields, 'refused an iperf3 test');
      socket.end(error.encode());
    } else {
      host.logger.debug(fields, 'an iperf3 test ended early');
      socket.destroy();
    }
  }

  const onread = {
    buffer: Buffer.allocUnsafeSlow(64 * 1024),
    callback(this: TcpSocket, length: number, buffer: Uint8Array) {
      peers.get(this)?.input(buffer, length);
    },
  };
  return host.tcp(Iperf3.Port, { onread, keepAliveInitialDelay: PATIENCE }, (socket) => {
    const peer = new Peer(socket.setTimeout(PATIENCE));
    peers.set(socket, peer);
    serve(peer).catch((error) => fail(socket, error));
  });
}
