import type { TcpSocket } from '../../sockets/tcp/TcpSocket.js';
import type { UdpRemoteInfo } from '../../sockets/udp/types.js';
import type { UdpSocket } from '../../sockets/udp/UdpSocket.js';
import type { ServiceHost } from '../ServiceHost.js';
import { Peer } from './Peer.js';
import { Iperf3, Refusal, Signal } from './protocol.js';
import { IDLE_TIMEOUT, Test } from './Test.js';
import { UdpStream } from './UdpStream.js';

/** The limit on concurrent tests. Several may run at once, so that a client that has vanished does not block others. */
const MOST_TESTS = 8;

/** A server for the TCP and UDP tests of the iperf3 client. */
export async function iperf3(host: ServiceHost): Promise<void> {
  const peers = new WeakMap<TcpSocket, Peer>();
  const tests = new Map<string, Test>();
  const udpStreams = new Map<string, UdpStream>();

  async function serve(peer: Peer): Promise<void> {
    const cookie = (await peer.read(Iperf3.CookieLength)).toString('latin1');
    const known = tests.get(cookie);
    if (known?.wantsStream('tcp')) {
      peer.becomeStream();
      known.addStream(peer);
      return;
    }
    if (known !== undefined || tests.size >= MOST_TESTS) {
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

  /**
   * Handles a datagram. A new UDP stream carries no cookie, so it is assigned to the oldest test from the same address
   * that is waiting for a stream.
   */
  function receive(socket: UdpSocket, message: Buffer, client: UdpRemoteInfo): void {
    const key = `${client.address} ${client.port}`;
    const known = udpStreams.get(key);
    if (known !== undefined) {
      known.input(message);
      return;
    }
    const isTheirs = ({ control }: Test) => control.socket.remoteAddress?.replace(/^::ffff:/, '') === client.address;
    const test = [...tests.values()].find((each) => each.wantsStream('udp') && isTheirs(each));
    if (test === undefined || message.length !== 4 || client.port === 0) return;
    const stream = new UdpStream(socket, client, Boolean(test.parameters?.wideNumbers), () => udpStreams.delete(key));
    udpStreams.set(key, stream);
    test.addStream(stream);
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
  await host.udp(Iperf3.Port, (socket) => socket.on('message', (message, client) => receive(socket, message, client)));
  await host.tcp(Iperf3.Port, { onread, keepAliveInitialDelay: IDLE_TIMEOUT }, (socket) => {
    const peer = new Peer(socket.setTimeout(IDLE_TIMEOUT));
    peers.set(socket, peer);
    serve(peer).catch((error) => fail(socket, error));
  });
}
