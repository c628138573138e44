import { testPage } from '../support/pages.js';

testPage('docs/iokit.md', [/^IOService:\/PairController\/en0\n2\n$/]);
testPage('docs/drivers.md', [/^8008 bytes from 10\.0\.0\.2\n$/, /^60008 bytes from 10\.0\.0\.2\nen0 stalled [1-9]/]);
testPage('docs/mbufs.md', [/^header payload\n$/]);
