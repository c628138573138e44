import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readlinkSync } from 'node:fs';
import { failure } from '../base/errors.js';
import { addon } from '../linux/addon.js';
import { setLinkUp } from '../linux/links.js';
import { unshareFlags } from '../linux/namespaces.js';
import { ExitStatus } from './output.js';
import { onStopSignal } from './signals.js';

/** Tells the restarted command which namespace it has left. */
const LEFT = 'TAPKIT_LEFT_NAMESPACE';

/**
 * Runs `work` in a private network namespace. Outside one, that means running this same command again under
 * `unshare`, and ending as it does.
 */
export async function isolated(work: () => Promise<void>): Promise<void> {
  addon();
  const here = readlinkSync('/proc/self/ns/net');
  const left = process.env[LEFT];
  delete process.env[LEFT];
  if (left !== undefined && left !== here && process.channel !== undefined) {
    // The channel closes if the outer process is killed outright.
    process.once('disconnect', () => process.kill(process.pid, 'SIGTERM'));
    process.channel.unref();
    setLinkUp('lo', true);
    return work();
  }
  let asked = false;
  let child: ChildProcess | undefined;
  onStopSignal((signal) => {
    asked = true;
    child?.kill(signal);
  });
  child = spawn('unshare', [...unshareFlags(), process.execPath, ...process.execArgv, ...process.argv.slice(1)], {
    stdio: ['inherit', 'inherit', 'inherit', 'ipc'],
    env: { ...process.env, [LEFT]: here },
  });
  const [status, signal] = await once(child, 'exit');
  if (status === null && !asked) {
    throw failure('EINTR', `The isolated process was ended by ${signal}`, 'Its namespace and devices went with it.');
  }
  process.exitCode = status ?? ExitStatus.Success;
}
