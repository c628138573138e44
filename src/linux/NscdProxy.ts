import { once } from 'node:events';
import { chmodSync, existsSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';

/** Where the C library looks for the name service cache daemon. */
const FOLDER = '/var/run/nscd';
/** A request begins with three 32-bit numbers: a version, a type and the length of its key. */
const HEADER_LENGTH = 12;
/**
 * The request types that are refused: host lookups, and requests for a file descriptor of the daemon's shared memory,
 * which Node cannot pass on.
 */
const REFUSED = new Set([4, 5, 6, 7, 14, 11, 12, 13, 18, 21]);
const MOST_CLIENTS = 1024;
/** The idle timeout of a client in milliseconds. The C library itself waits 5 seconds for a reply. */
const IDLE = 10_000;

/**
 * Replaces nscd, the name service cache daemon, in a command's namespace. The proxy forwards requests about users and
 * groups, which on some systems only nscd can answer. It closes the connection on a host lookup. The C library then
 * falls back to DNS, where the gateway sees the query.
 */
export class NscdProxy {
  readonly #server = createServer({ allowHalfOpen: true }, (client) => this.#serve(client));
  readonly #clients = new Set<Socket>();

  private constructor(
    /** A temporary directory that only its owner can enter. */
    private readonly parent: string,
  ) {}

  /**
   * Starts a proxy. Returns null if the machine has no nscd or the socket cannot be created. Commands then see no nscd.
   */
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

  /** The directory to bind-mount over nscd's directory. */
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
    // The directory is open to all users, because a command that runs as root may switch to any user.
    chmodSync(this.folder, 0o755);
    this.#server.maxConnections = MOST_CLIENTS;
    await once(this.#server.listen({ path: join(this.folder, 'socket'), writableAll: true }).unref(), 'listening');
    this.#server.on('error', () => {});
  }

  #serve(client: Socket): void {
    const drop = () => client.destroy();
    this.#clients.add(client.on('error', drop).on('close', () => this.#clients.delete(client)));
    // The C library sends a request in one write, so the first chunk holds the whole header.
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
