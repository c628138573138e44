/** Finds tapkit-guest and tapkit-load, the two programs that are built with the addon and installed beside it. */
import { accessSync, chmodSync, constants } from 'node:fs';
import { join } from 'node:path';
import { codeOf, failure } from '../base/errors.js';
import { addonFolder } from './addon.js';

export function findProgram(name: 'tapkit-guest' | 'tapkit-load'): string {
  const path = join(addonFolder(), name);
  try {
    accessSync(path, constants.X_OK);
  } catch {
    // Some package managers drop the execute permission of files that package.json does not list under `bin`.
    try {
      chmodSync(path, 0o755);
    } catch (error) {
      const remedy = 'Make it executable, or build it with `npm rebuild tapkit --build-from-source`.';
      throw failure('ERR_ADDON_MISSING', `Cannot run ${path} (${codeOf(error)})`, remedy);
    }
  }
  return path;
}

/** Parses the line that a failed program wrote to stderr: a negative errno, and the step that failed. */
export function parseFailure(report: string): { result: number; step: string } | null {
  const [, errno, step] = /^(-\d+) (.*)$/m.exec(report) ?? [];
  return step === undefined ? null : { result: Number(errno), step };
}
