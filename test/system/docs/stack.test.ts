/** The programs in the pages about the stack and its configuration run as they are written. */
import { testPage } from '../support/pages.js';

testPage('docs/stack.md', [
  /^64 bytes from fd77::1 in [\d.]+ ms\n$/,
  /^hello from 10\.77\.0\.1\n$/,
  /^192\.0\.2\.1 5000\n$/,
]);

testPage('docs/autoconfiguration.md', [/^10\.77\.0\.2\n\[ \{ address: '10\.77\.0\.1', family: 4 \} \]\n$/]);
