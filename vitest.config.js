import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

/** The installation tests take as long as half of the rest, so they must not start last. */
class InstallationFirst extends BaseSequencer {
  async sort(files) {
    const rank = ({ moduleId }) => Number(!moduleId.endsWith('/install.test.ts'));
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    maxWorkers: 2,
    sequence: { sequencer: InstallationFirst },
  },
});
