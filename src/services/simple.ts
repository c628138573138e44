/** Echo (RFC 862), discard (RFC 863) and the character generator (RFC 864). */
import type { TcpSocket } from '../sockets/tcp/TcpSocket.js';
import type { ServiceHost } from './ServiceHost.js';

const enum Port {
  Echo = 7,
  Discard = 9,
  Chargen = 19,
}

/**
 * Source ports that the UDP echo service does not answer. Port 0 is invalid, and the other ports belong to services
 * that answer every datagram, so a reply would start an endless exchange.
 */
const ANSWERING_PORTS = new Set([0, Port.Echo, 13, 17, Port.Chargen, 37]);

const enum Pattern {
  FirstCharacter = 32,
  Characters = 95,
  LineLength = 72,
  /** The number of complete 95-line cycles in one write, which makes about 1 MiB. */
  Cycles = 149,
}

/** Returns socket options that read all input into one scratch buffer and discard it. */
function ignoreInput() {
  return { onread: { buffer: Buffer.allocUnsafeSlow(64 * 1024), callback: () => true } };
}

export async function echo(host: ServiceHost): Promise<void> {
  await host.tcp(Port.Echo, { allowHalfOpen: true }, (socket) => socket.pipe(socket));
  await host.udp(Port.Echo, (socket) =>
    socket.on('message', (message, remote) => {
      if (!ANSWERING_PORTS.has(remote.port)) socket.reply(message, remote);
    }),
  );
}

export async function discard(host: ServiceHost): Promise<void> {
  await host.tcp(Port.Discard, ignoreInput(), () => {});
  await host.udp(Port.Discard, (socket) => socket.on('message', () => {}));
}

export function chargen(host: ServiceHost): Promise<void> {
  const characters = Array.from({ length: Pattern.Characters }, (_, i) =>
    String.fromCharCode(Pattern.FirstCharacter + i),
  );
  const ring = characters.join('').repeat(2);
  const cycle = characters.map((_, line) => `${ring.slice(line, line + Pattern.LineLength)}\r\n`).join('');
  const block = Buffer.alloc(cycle.length * Pattern.Cycles, cycle);
  return host.tcp(Port.Chargen, { ...ignoreInput(), allowHalfOpen: true }, (socket: TcpSocket) => {
    const write = (error?: Error | null) => {
      if (!error && socket.writable) socket.write(block, write);
    };
    write();
  });
}
