/** Holds the folders of src to the table in docs/architecture.md, which is the one statement of the rules. */
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import ts from 'typescript';
import './shell.js';

const rows = readFileSync('docs/architecture.md', 'utf8').matchAll(/^\| `(\w+)` \|.*\|(.*)\|$/gm);
const allowed = new Map([...rows].map(([, folder, imports]) => [folder, imports.match(/\w+/g) ?? []]));
const faults = [];
/**
 * The built-in clients prove that the public API is enough.
 * @type {Record<string, string[] | undefined>}
 */
const PUBLIC_ONLY = { clients: ['mbuf', 'offload', 'network'] };
const HEADER_WRITE = /\bheaders\[[^=;]*\] *([-+|&^]?=(?!=)|\+\+|--)/;
/** A member of a stream that Node documents for subclasses. Any other that starts with an underscore is private. */
const STREAM_HOOK = /^_(read|write|writev|final|destroy|construct|transform|flush)$/;
const NODE_PRIVATE = 'sockets/node-private/';

/**
 * The names of Node's undocumented members in a source file.
 * @param {ts.Node} node
 * @returns {string[]}
 */
function privateMembers(node) {
  const isMember = ts.isPropertyAccessExpression(node) || ts.isClassElement(node) || ts.isTypeElement(node);
  const word = isMember ? node.name : node;
  const name = word && (ts.isStringLiteral(word) || (isMember && ts.isIdentifier(word))) ? word.text : '';
  const found =
    /^(_[a-z]\w*|writableBuffer|readableBuffer|parser)$/.test(name) && !STREAM_HOOK.test(name) ? [name] : [];
  ts.forEachChild(node, (child) => void found.push(...privateMembers(child)));
  return found;
}

for (const file of readdirSync('src', { recursive: true, encoding: 'utf8' })) {
  if (!file.endsWith('.ts') || dirname(file) === '.') continue;
  const [folder] = file.split('/');
  const rule = allowed.get(folder);
  if (rule === undefined) faults.push(`src/${folder} is not in the table`);
  const source = readFileSync(join('src', file), 'utf8');
  if (folder !== 'mbuf' && HEADER_WRITE.test(source)) faults.push(`src/${file} writes the words of an mbuf's header`);
  if (!file.startsWith(NODE_PRIVATE)) {
    for (const name of new Set(privateMembers(ts.createSourceFile(file, source, ts.ScriptTarget.Latest)))) {
      faults.push(`src/${file} uses Node's undocumented ${name}, which only src/${NODE_PRIVATE} may`);
    }
  }
  for (const { fileName } of ts.preProcessFile(source).importedFiles) {
    if (!fileName.startsWith('.')) continue;
    const [target] = relative('src', join('src', dirname(file), fileName)).split('/');
    if (target !== folder && !rule?.some((name) => name === target || name === 'anything')) {
      faults.push(`src/${file} imports from ${target}`);
    }
    if (PUBLIC_ONLY[folder]?.includes(target) && !fileName.endsWith('/public.js')) {
      faults.push(`src/${file} uses ${fileName}, which is not public`);
    }
  }
}

for (const fault of faults) console.error(`${fault}; see docs/architecture.md`);
process.exitCode = faults.length > 0 ? 1 : 0;
