import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

/** The installation tests take as long as half of the rest, so they must not start last. */
class InstallationFirst extends BaseSequencer {
  async sort(files) {
    const rank = ({ moduleId }) => Number(!moduleId.endsWith('/install.test.ts'));
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

/** These look at, or change, what a thread has only one of: its registry, its pool, its environment, its modules. */
const ALONE = ['test/{base,control,iokit,libkern,mbuf}/*.test.ts', 'test/sockets/without-js-stream.test.ts'];

const project = (name, test) => ({ extends: true, test: { name, ...test } });

export default defineConfig({
  test: {
    projects: [
      project('system', { include: ['test/system/**/*.test.ts'] }),
      project('unit:alone', { include: ALONE }),
      // Loading the package again for each file would take half of the time.
      project('unit:shared', {
        include: ['test/**/*.test.ts'],
        exclude: ['test/{system,runtimes}/**', ...ALONE],
        isolate: false,
      }),
    ],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    maxWorkers: 2,
    sequence: { sequencer: InstallationFirst },
  },
});
