import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import type { Command } from 'commander';
import { failure } from '../../base/errors.js';
import { type IoBackEnd, remedyFor } from '../../drivers/pump/back-ends.js';
import { createGuest } from '../../gateway/public.js';
import { addon } from '../../linux/addon.js';
import { openDeviceNode } from '../../linux/attach.js';
import { NEEDS_PRIVILEGE } from '../../linux/errno.js';
import { requireUserNamespaces, unshareFlags } from '../../linux/namespaces.js';
import { findProgram } from '../../linux/programs.js';
import type { CommonOptions } from '../flags/common.js';
import { ExitStatus, messageOf, Output } from '../output.js';
import { type Probe, probeDevice, probeInNamespace } from '../probe.js';

/**
 * The result of a check. `warn` means that some feature is unavailable, `fail` that tapkit cannot open a device, and
 * `skip` that the check was not run because an earlier one failed.
 */
type Status = 'ok' | 'warn' | 'fail' | 'skip';

interface Check {
  name: string;
  status: Status;
  detail: string;
  remedy?: string;
}

const CAP_NET_ADMIN = 12n;
const STYLES = { ok: 'green', warn: 'yellow', fail: 'red', skip: 'dim' } as const;

async function attempt(name: string, onFailure: Status, test: () => string | Promise<string>): Promise<Check> {
  try {
    return { name, status: 'ok', detail: await test() };
  } catch (error) {
    const remedy = error instanceof Error && 'remedy' in error ? String(error.remedy) : undefined;
    return { name, status: onFailure, detail: messageOf(error).replace(`. ${remedy}`, ''), remedy };
  }
}

function checkDeviceNode(): string {
  const native = new (addon().Device)();
  openDeviceNode(native);
  native.close();
  return '/dev/net/tun opens';
}

function checkPrivileges(): string {
  const effective = /^CapEff:\s*(\w+)/m.exec(readFileSync('/proc/self/status', 'utf8'))?.[1] ?? '0';
  if ((BigInt(`0x${effective}`) >> CAP_NET_ADMIN) & 1n) return 'CAP_NET_ADMIN is held';
  const remedy = `${NEEDS_PRIVILEGE} A container needs \`--cap-add NET_ADMIN\`. A device that you own needs neither.`;
  throw failure('EPERM', 'No CAP_NET_ADMIN, so no device can be created in this namespace', remedy);
}

/**
 * Creates a test device, in a private network namespace if possible. Otherwise it uses the current namespace, because a
 * container may allow devices but not namespaces.
 */
async function probe(): Promise<Probe> {
  let flags: string[];
  try {
    flags = unshareFlags();
  } catch {
    return probeDevice();
  }
  return probeInNamespace(flags);
}

/** Checks that `tapkit run` would work, by running `node --version` behind a gateway. */
async function checkRun(): Promise<string> {
  const guest = await createGuest();
  const child = guest.spawn(process.execPath, ['--version'], { stdio: ['ignore', 'ignore', 'pipe'] });
  const ended = Promise.all([child.stderr && text(child.stderr), once(child, 'close')]);
  const [report, [status, signal]] = await ended.finally(() => guest.close());
  if (status === 0) return 'a command ran in a private network';
  const cause = `A command in a private network ended with ${signal ?? `status ${status}`}: ${report?.trim()}`;
  throw failure('EIO', cause, 'In a container, allow mount and unshare, as with `--cap-add SYS_ADMIN`.');
}

async function runChecks(): Promise<{ checks: Check[]; io: IoBackEnd | null }> {
  const checks: Check[] = [];
  const add = async (name: string, onFailure: Status, test: () => string | Promise<string>, needsDevice = true) => {
    const blocked = checks.find(({ status }) => status === 'fail');
    const skip = blocked !== undefined && (needsDevice || process.platform !== 'linux');
    checks.push(
      skip ? { name, status: 'skip', detail: `needs the ${blocked.name}` } : await attempt(name, onFailure, test),
    );
  };
  let found: Probe | undefined;
  await add('addon', 'fail', () => addon() && `loaded in Node ${process.version}`);
  await add('device node', 'fail', checkDeviceNode);
  await add('privileges', 'warn', checkPrivileges, false);
  await add(
    'user namespaces',
    'warn',
    () => {
      requireUserNamespaces();
      return 'allowed, so --isolate, demo and bench need no root';
    },
    false,
  );
  await add('test device', 'fail', async () => {
    found = await probe();
    return 'a TAP device was made and removed';
  });
  await add('io_uring', 'warn', () => {
    const { io = 'syscall', refusals = {} } = found ?? {};
    if (io === 'uring') return 'moves batches of frames';
    const remedies = (['uring', 'aio'] as const).flatMap((kind) =>
      refusals[kind] ? remedyFor(kind, refusals[kind]) : [],
    );
    const instead =
      io === 'aio'
        ? 'so AIO moves batches of frames, which is nearly as fast'
        : `and nor is AIO (${refusals.aio}), so the slower read and write are used`;
    throw failure('ENOTSUP', `Not available (${refusals.uring}), ${instead}`, remedies.join(' For AIO: '));
  });
  await add('offloads', 'warn', () => {
    if (found?.offload) return 'checksums and TCP segmentation';
    throw failure(
      'ENOTSUP',
      'Not available, so frames are no larger than the MTU',
      'Use a kernel with the full TUN driver.',
    );
  });
  await add('run', 'warn', checkRun);
  await add('bench', 'warn', () => findProgram('tapkit-load') && 'its load generator is there');
  return { checks, io: found?.io ?? null };
}

async function doctor(options: CommonOptions): Promise<void> {
  const output = new Output(options);
  const { checks, io } = await runChecks();
  const ok = checks.every(({ status }) => status !== 'fail');
  output.record({ ok, io, checks });
  for (const { name, status, detail, remedy } of checks) {
    output.line(`${output.style(STYLES[status], status.padEnd(4))}  ${name.padEnd(16)} ${detail}`);
    if (remedy !== undefined) output.line(`${' '.repeat(23)}${remedy}`);
  }
  process.exitCode = ok ? ExitStatus.Success : ExitStatus.Failure;
}

export function defineDoctor(program: Command): Command {
  return program.command('doctor').description('check what this machine allows, and give the remedies').action(doctor);
}
