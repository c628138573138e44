import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { codedError } from '../base/errors.js';
import type { IoBackEnd, Refusals } from '../drivers/pump/back-ends.js';
import { BACK_END } from '../drivers/tap/internals.js';
import { openTap } from '../drivers/tap/open.js';

export interface Probe {
  offload: boolean;
  io: IoBackEnd;
  refusals: Refusals;
}

/** Makes a device for a moment, and leaves it down, to learn what the kernel gives it. */
export async function probeDevice(): Promise<Probe> {
  const card = await openTap({ name: 'tapkit%d', mode: 'create', up: false });
  const probe = { offload: card.offload, ...card.controller[BACK_END] };
  await card.close();
  return probe;
}

/** As `probeDevice`, in a new process that `unshare` starts with these flags. */
export async function probeInNamespace(flags: string[]): Promise<Probe> {
  // In the bundle it lies beside the command line's own file.
  const script = fileURLToPath(new URL('../cli/probe-main.js', import.meta.url));
  const { stdout } = await promisify(execFile)('unshare', [...flags, process.execPath, script], { timeout: 20_000 });
  const reply: Probe | { code: string; message: string } = JSON.parse(stdout);
  if ('code' in reply) throw codedError(reply.code, reply.message);
  return reply;
}
