/**
 * A network namespace in which commands run. A process with threads cannot enter a user namespace, so the program in
 * native/programs/guest creates and enters it.
 */
import type { ChildProcess, IOType, SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, readSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { checkType } from '../base/checks.js';
import { failure, invalidValue, wrongType } from '../base/errors.js';
import * as load from '../base/lazy.js';
import { addon } from './addon.js';
import { deviceNodeError } from './attach.js';
import { errorName, systemError } from './errno.js';
import { NscdProxy } from './NscdProxy.js';
import { userNamespacesRefused } from './namespaces.js';
import { findProgram, parseFailure } from './programs.js';
import { ResolvConfMount } from './ResolvConfMount.js';

export interface GuestSettings {
  mtu: number;
  queueLength: number;
  offload: boolean;
  /**
   * The TCP ports of 127.0.0.1 that are routed to the gateway, which is the router of the first entry of `addresses`.
   */
  hostPorts: readonly number[];
  addresses: { address: string; prefixLength: number; router: string | null }[];
  /** Returns the text of the commands' /etc/resolv.conf. It is called again when the host machine's file changes. */
  resolvConf(): string;
}

function creationError(report: string): Error {
  const { result = 0, step } = parseFailure(report) ?? {};
  if (step === undefined) return failure('EIO', `Making a namespace failed: ${report}`, 'Run `tapkit doctor`.');
  if (step === 'open /dev/net/tun') return deviceNodeError(result);
  // Ubuntu allows the namespace to be created but grants no capabilities in it, so a later step fails instead.
  const refused = step === 'make a namespace' || /^E(PERM|ACCES)$/.test(errorName(result));
  if (!refused) return systemError(result, step);
  return userNamespacesRefused(`cannot ${step}: ${getSystemErrorMap().get(result)?.[1]}`);
}

/** Reads all the text that is waiting on a non-blocking datagram socket. */
function readReport(fd: number): string {
  const buffer = Buffer.alloc(4096);
  let report = '';
  try {
    for (;;) report += buffer.toString('utf8', 0, readSync(fd, buffer));
  } catch {
    return report.trim();
  }
}

export class GuestNamespace {
  /** The process ids of the running commands. */
  readonly processes = new Set<number>();
  readonly #resolvConf: ResolvConfMount;

  private constructor(
    private readonly helper: string,
    resolvConf: () => string,
    firstText: string,
    private readonly nscd: NscdProxy | null,
    /** The file descriptors of the namespace, of its TAP device, and of an rtnetlink socket in the namespace. */
    readonly fd: number,
    readonly device: number,
    readonly netlink: number,
    /** The file descriptor of a sock_diag socket in the namespace, or null if the kernel lacks sock_diag. */
    readonly diag: number | null,
  ) {
    this.#resolvConf = new ResolvConfMount(resolvConf, (text) => this.#mountAgain(text), firstText);
  }

  static async create({
    mtu,
    queueLength,
    offload,
    hostPorts,
    addresses,
    resolvConf,
  }: GuestSettings): Promise<GuestNamespace> {
    const helper = findProgram('tapkit-guest');
    // This call can throw, so it comes before any file descriptor is opened.
    const text = resolvConf();
    const pair = addon().socketPair();
    if (typeof pair === 'number') throw systemError(pair, 'make a socket pair');
    try {
      const settings = addresses.flatMap(({ address, prefixLength, router }) => [address, prefixLength, router ?? '']);
      const args = ['create', mtu, queueLength, Number(offload), hostPorts.join(), ...settings].map(String);
      // The helper's stderr goes to the socket too. When a pipe that Node created closes, Node opens `process.stderr`,
      // which makes an inherited pipe non-blocking for every process that shares it.
      const options: SpawnOptions = { stdio: ['ignore', pair[1], pair[1]], detached: true };
      const [status, signal] = await once(load.childProcess().spawn(helper, args, options), 'exit');
      if (status !== 0) throw creationError(readReport(pair[0]) || `it ended with ${signal ?? status}`);
      const received = addon().receiveDescriptors(pair[0]);
      if (typeof received === 'number') throw systemError(received, "receive a namespace's descriptors");
      const [fd, device, netlink, diag = null] = received;
      return new GuestNamespace(helper, resolvConf, text, await NscdProxy.start(), fd, device, netlink, diag);
    } finally {
      for (const fd of pair) closeSync(fd);
    }
  }

  spawn(command: string, args: readonly string[], options: SpawnOptions): ChildProcess {
    checkType('command', command, 'string');
    if (!Array.isArray(args)) throw wrongType('args', 'an array', args);
    if (typeof options !== 'object' || options === null) throw wrongType('options', 'an object', options);
    if (command === '') throw invalidValue('The command cannot be empty');
    const { stdio, shell = false, argv0, uid, gid, ...rest } = options;
    if ((uid ?? gid ?? null) !== null)
      throw invalidValue("A guest's command keeps our user, so it takes no uid or gid");
    const streams = Array.isArray(stdio) ? [...stdio] : Array<IOType>(3).fill(stdio ?? 'pipe');
    while (streams.length < 3) streams.push('pipe');
    const [file, ...words] = shell
      ? [shell === true ? '/bin/sh' : shell, '-c', [command, ...args].join(' ')]
      : [command, ...args];
    const spawnargs = [argv0 ?? file, ...words];
    const [helper, ...all] = this.commandLine(streams.length, file, spawnargs);
    const child = load.childProcess().spawn(helper, all, { ...rest, stdio: [...streams, this.fd] });
    const { pid } = child;
    if (pid !== undefined) {
      this.processes.add(pid);
      child.once('exit', () => this.processes.delete(pid));
    }
    child.stdio?.splice(streams.length);
    return Object.assign(child, { spawnfile: file, spawnargs });
  }

  /**
   * Returns the command line that runs `file` in the namespace. The process must inherit the namespace as descriptor
   * `fd`.
   */
  commandLine(fd: number, file: string, argv: readonly string[]): string[] {
    return [this.helper, 'enter', `${fd}`, this.#resolvConf.text, this.nscd?.folder ?? '', file, ...argv];
  }

  close(): void {
    this.#resolvConf.close();
    this.nscd?.close();
    for (const fd of [this.fd, this.device, this.netlink, this.diag]) if (fd !== null) closeSync(fd);
  }

  #mountAgain(text: string): Promise<unknown> {
    const mounts = [...this.processes].map(async (pid) => {
      const options: SpawnOptions = { stdio: ['ignore', 'ignore', 'ignore', this.fd] };
      await once(load.childProcess().spawn(this.helper, ['resolv', '3', text, `${pid}`], options), 'exit');
    });
    return Promise.allSettled(mounts);
  }
}
