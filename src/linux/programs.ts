/** The two programs that are built with the addon, and lie beside it. */
import { accessSync, chmodSync, constants } from 'node:fs';
import { join } from 'node:path';
import { codeOf, failure } from '../base/errors.js';
import { addonFolder } from './addon.js';

export function findProgram(name: 'tapkit-guest' | 'tapkit-load'): string {
  const path = join(addonFolder(), name);
  try {
    accessSync(path, constants.X_OK);
  } catch {
    // Some package managers drop the mode of a file that is not listed as a command.
    try {
      chmodSync(path, 0o755);
    } catch (error) {
      const remedy = 'Make it executable, or build it with `npm rebuild tapkit --build-from-source`.';
      throw failure('ERR_ADDON_MISSING', `Cannot run ${path} (${codeOf(error)})`, remedy);
    }
  }
  return path;
}

/** Reads what a program that has failed left on stderr: a negative errno, and the step that it came from. */
export function parseFailure(report: string): { result: number; step: string } | null {
  const [, errno, step] = /^(-\d+) (.*)$/m.exec(report) ?? [];
  return step === undefined ? null : { result: Number(errno), step };
}
