import { runBy, testPage } from '../support/pages.js';

// The README is followed from a fresh clone and from the packed tarball, as a user would follow it.
testPage('README.md', Array(8).fill(runBy('test/system/node/install.test.ts')));

testPage('docs/benchmarks.md', [runBy('test/system/cli/commands.test.ts')]);
