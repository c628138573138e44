/** Finds out which offloads and which I/O back end a TAP device gets on this machine, for `tapkit doctor`. */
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

/** Creates a TAP device without bringing it up, notes its offloads and I/O back end, and closes it again. */
export async function probeDevice(): Promise<Probe> {
  const card = await openTap({ name: 'tapkit%d', mode: 'create', up: false });
  const probe = { offload: card.offload, ...card.controller[BACK_END] };
  await card.close();
  return probe;
}

/** Runs `probeDevice` in a new process, which `unshare` starts with `flags`. */
export async function probeInNamespace(flags: string[]): Promise<Probe> {
  // The bundler may put this module in another folder, so the path goes through the parent folder to `cli`.
  const script = fileURLToPath(new URL('../cli/probe-main.js', import.meta.url));
  const { stdout } = await promisify(execFile)('unshare', [...flags, process.execPath, script], { timeout: 20_000 });
  const reply: Probe | { code: string; message: string } = JSON.parse(stdout);
  if ('code' in reply) throw codedError(reply.code, reply.message);
  return reply;
}
