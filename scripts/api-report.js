/** Compares the built package's public API with docs/api.txt, or with --write records it there. */
import { readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import ts from 'typescript';
import './shell.js';

const REPORT = 'docs/api.txt';
const ENTRY = resolve('dist/index.d.ts');

const program = ts.createProgram([ENTRY], {
  module: ts.ModuleKind.NodeNext,
  target: ts.ScriptTarget.ES2023,
  strict: true,
  types: ['node'],
});
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true });

/** @param {ts.Node} node */
const isOurs = (node) => node.getSourceFile().fileName.startsWith(resolve('dist'));
/** @param {ts.Symbol} symbol */
const target = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);

/** @param {ts.Symbol} symbol */
function statementsOf(symbol) {
  return (symbol.declarations ?? [])
    .map((declaration) => (ts.isVariableDeclaration(declaration) ? declaration.parent.parent : declaration))
    .filter((node) => isOurs(node) && node.parent !== undefined && ts.isSourceFile(node.parent));
}

const entry = program.getSourceFile(ENTRY);
const root = entry && checker.getSymbolAtLocation(entry);
if (root === undefined) throw new Error('Build the package first');
const exported = new Map(checker.getExportsOfModule(root).map((symbol) => [target(symbol), symbol]));
/** The exports, and then whatever their declarations mention. */
const reached = new Set(exported.keys());

/** @param {ts.Node} node */
function visit(node) {
  const symbol = ts.isIdentifier(node) ? checker.getSymbolAtLocation(node) : undefined;
  if (symbol !== undefined && statementsOf(target(symbol)).length > 0) reached.add(target(symbol));
  ts.forEachChild(node, visit);
}
for (const symbol of reached) statementsOf(symbol).forEach(visit);

const broken = program
  .getSourceFiles()
  .filter(isOurs)
  .flatMap((file) => program.getSemanticDiagnostics(file));
for (const { file, messageText } of broken) {
  console.error(`${file?.fileName}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`);
}

const values = await import(resolve('dist/index.js'));

/** @param {ts.Symbol} symbol */
function describe(symbol) {
  const name = exported.get(symbol)?.name;
  const typeOnly = name !== undefined && symbol.flags & ts.SymbolFlags.Value && !(name in values);
  const mark = name === undefined ? '' : typeOnly ? 'export type ' : 'export ';
  const value = name !== undefined && typeof values[name] === 'number' ? ` // 0x${values[name].toString(16)}` : '';
  return statementsOf(symbol)
    .map((node) => printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile()))
    .map(
      (text) => mark + text.replace(/^(export )?(declare )?/, '').replace(/^\s*(#private|private .*);\n/gm, '') + value,
    )
    .join('\n');
}

/** @param {ts.Symbol[]} symbols */
const section = (symbols) =>
  symbols
    .sort((a, b) => (a.name < b.name ? -1 : 1))
    .map(describe)
    .join('\n');
const report = `// The public API. After a deliberate change, run \`npm run api -- --write\`.

${section([...exported.keys()])}

// Not exported, but part of the declarations above.

${section([...reached].filter((symbol) => !exported.has(symbol)))}
`;

if (process.argv.includes('--write')) writeFileSync(REPORT, report);
const changed = readFileSync(REPORT, 'utf8') !== report;
if (changed) console.error(`The public API differs from ${REPORT}. Run \`npm run api -- --write\` and read the diff.`);
// A constant is there only as the base of a class, and no program needs its name.
const unnamed = [...reached].filter((symbol) => !exported.has(symbol) && !(symbol.flags & ts.SymbolFlags.Variable));
for (const { name } of unnamed) console.error(`The type ${name} is in a public signature, and must be exported.`);
process.exitCode = changed || broken.length + unnamed.length > 0 ? 1 : 0;
