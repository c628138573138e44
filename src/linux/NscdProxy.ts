import { once } from 'node:events';
import { chmodSync, existsSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';

/** Where the C library looks for the name service cache daemon. */
const FOLDER = '/var/run/nscd';
/** A request begins with three 32-bit numbers: a version, a type and the length of its key. */
const HEADER_LENGTH = 12;
/** The types that ask about hosts, and those that ask for a descriptor of the daemon's memory, which Node cannot pass on. */
const REFUSED = new Set([4, 5, 6, 7, 14, 11, 12, 13, 18, 21]);
const MOST_CLIENTS = 1024;
/** In milliseconds. The C library waits 5 s. */
const IDLE = 10_000;

/**
 * Stands in for nscd in a command's namespace. It passes on questions about users and groups, which on some systems only
 * nscd can answer. It hangs up on questions about hosts, and the C library then asks DNS, where the gateway sees them.
 */
export class NscdProxy {
  readonly #server = createServer({ allowHalfOpen: true }, (client) => this.#serve(client));
  readonly #clients = new Set<Socket>();

  private constructor(
    /** Only its owner can enter it. */
    private readonly parent: string,
  ) {}

  /** Null if the machine has no nscd, or there is no room for a socket. A command then finds no nscd at all. */
  static async start(): Promise<NscdProxy | null> {
    let proxy: NscdProxy | null = null;
    try {
      if (existsSync(FOLDER)) proxy = new NscdProxy(mkdtempSync(resolve(tmpdir(), 'tapkit-nscd-')));
      if (proxy !== null) await proxy.#listen();
      return proxy;
    } catch {
      proxy?.close();
      return null;
    }
  }

  /** What is to be mounted on nscd's folder. */
  get folder(): string {
    return join(this.parent, 'nscd');
  }

  close(): void {
    this.#server.close();
    for (const client of this.#clients) client.destroy();
    rmSync(this.parent, { recursive: true, force: true });
  }

  async #listen(): Promise<void> {
    mkdirSync(this.folder);
    // A command that runs as root may become any user.
    chmodSync(this.folder, 0o755);
    this.#server.maxConnections = MOST_CLIENTS;
    await once(this.#server.listen({ path: join(this.folder, 'socket'), writableAll: true }).unref(), 'listening');
    this.#server.on('error', () => {});
  }

  #serve(client: Socket): void {
    const drop = () => client.destroy();
    this.#clients.add(client.on('error', drop).on('close', () => this.#clients.delete(client)));
    // The C library sends a request in one piece.
    client.setTimeout(IDLE, drop).once('data', (request: Buffer) => {
      const type = new Int32Array(Uint8Array.from(Buffer.concat([request], HEADER_LENGTH)).buffer)[1];
      if (request.length < HEADER_LENGTH || REFUSED.has(type)) {
        drop();
        return;
      }
      const daemon = connect(join(FOLDER, 'socket')).on('error', drop);
      client.on('close', () => daemon.destroy());
      daemon.write(request);
      client.pipe(daemon).pipe(client);
    });
  }
}
