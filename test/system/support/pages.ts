import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './namespace.js';

/** The fenced blocks of one language in a Markdown page. */
export function codeBlocks(page, language) {
  const blocks = readFileSync(join(ROOT, page), 'utf8').matchAll(/^```(\w*)\n(.*?)^```/gms);
  return [...blocks].filter(([, name]) => name === language).map(([, , code]) => code);
}
