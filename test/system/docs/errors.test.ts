import { testPage } from '../support/pages.js';

testPage('docs/errors.md', [/^ECONNREFUSED\n1\n$/]);
