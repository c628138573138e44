/** Runs a command of tapkit in a private network namespace, for `--isolate`, `demo` and `bench`. */
import { readlinkSync } from 'node:fs';
import { constants } from 'node:os';
import { failure } from '../../base/errors.js';
import { addon } from '../../linux/addon.js';
import { setLinkUp } from '../../linux/links.js';
import { unshareFlags } from '../../linux/namespaces.js';
import { ExitStatus } from '../output.js';
import { Child, standInFor } from './Child.js';
import { inheritedDescriptors } from './descriptors.js';
import { endByInterrupt, isStopSignal, stopSignal } from './signals.js';
import { Witness } from './Witness.js';

/** The environment variable that gives the restarted process the PID and the network namespace of the outer one. */
const LEFT = 'TAPKIT_LEFT_NAMESPACE';

/**
 * Runs `work` in a private network namespace. Node cannot enter a namespace itself, so the outer process runs the same
 * command line again under `unshare`, waits for it, and exits with its status. Only the inner process calls `work`.
 */
export async function isolated(work: () => Promise<void>): Promise<void> {
  addon();
  const here = readlinkSync('/proc/self/ns/net');
  const [outer, left = here] = process.env[LEFT]?.split(' ') ?? [];
  delete process.env[LEFT];
  if (left === here) return restart(here);
  addon().terminateWithParent();
  // The outer process may have died before `terminateWithParent` took effect.
  if (process.ppid !== Number(outer)) return;
  standInFor(process.ppid);
  setLinkUp('lo', true);
  return work();
}

async function restart(here: string): Promise<void> {
  const inherited = inheritedDescriptors();
  const stopped = stopSignal();
  const words = ['unshare', ...unshareFlags(), process.execPath, ...process.execArgv, ...process.argv.slice(1)];
  const witness = await Witness.start();
  if ((await Promise.race([stopped, null])) !== null) return;
  process.env[LEFT] = `${process.pid} ${here}`;
  const child = new Child(words, { inherited, witness, stdout: 1, keepsStdout: false });
  let wasAsked = false;
  child.on('signal', (signal) => {
    wasAsked ||= isStopSignal(signal);
  });
  void stopped.then((signal) => {
    wasAsked = true;
    child.kill(signal);
  });
  const { status, signal, interrupt } = await child.ended;
  witness.close();
  if (signal !== 0 && !wasAsked) {
    const [name = `signal ${signal}`] = Object.entries(constants.signals).find(([, each]) => each === signal) ?? [];
    throw failure('EINTR', `The isolated process was ended by ${name}`, 'Its namespace and devices went with it.');
  }
  if (interrupt === 'group') endByInterrupt();
  else process.exitCode = signal === 0 ? status : ExitStatus.Success;
}
