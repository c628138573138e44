/** Holds docs/errors.md to the source: the page lists exactly the codes and drop reasons that the source has. */
import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { describe, expect, test } from 'vitest';

// An import would first scan the whole compiler for its exports, which is slow.
const ts = createRequire(import.meta.url)('typescript');

/** Words in the source that look like codes, but that tapkit never raises to a user. */
const NOT_CODES = {
  EAFNOSUPPORT: 'The gateway only compares an errno with it.',
  ECANCELLED: 'It ends a DNS query whose resolver or relay is closing, and neither passes it on.',
  ECONNABORTED: 'A closing stack ends its connections with it, but their sockets report no error, or ECANCELED.',
  TAPKIT_LEFT_NAMESPACE: 'It is an environment variable.',
};

const CODE = /^(E[A-Z0-9]{2,}|[A-Z]+(_[A-Z0-9]+)+)$/;

const PARSING = { languageVersion: ts.ScriptTarget.Latest, jsDocParsingMode: ts.JSDocParsingMode.ParseNone };

const read = (path) => readFileSync(new URL(`../${path}`, import.meta.url), 'utf8');

/** The nodes of a file's syntax tree, which has no comments. Of the identifiers, only errnos are listed. */
function parse(path, text = read(path)) {
  const nodes = [];
  const visit = (node) => {
    if (!ts.isIdentifier(node) || Object.hasOwn(constants.errno, node.text)) nodes.push(node);
    ts.forEachChild(node, visit);
  };
  visit(ts.createSourceFile(path, text, PARSING, true));
  return nodes;
}

/** Strings that have the form of a code, and errnos that are named as identifiers, as in `constants.errno.EPIPE`. */
function codesIn(nodes) {
  const isCode = (node) => ts.isIdentifier(node) || (ts.isStringLiteralLike(node) && CODE.test(node.text));
  return new Set(nodes.filter(isCode).map(({ text }) => text));
}

/** The name that a declaration or a reference ends in. A private name is qualified by its file. */
function nameOf(node) {
  const name = node?.name ?? node;
  return name && ts.isPrivateIdentifier(name) ? `${name.getSourceFile().fileName}${name.text}` : name?.text;
}

const isAssignment = (node) => ts.isBinaryExpression(node) && node.operatorToken.kind === ts.SyntaxKind.EqualsToken;
const mayBeString = ({ type }) => type === undefined || /\bstring\b|'/.test(type.getText());

/** The expressions that a node uses as keys of an object or map whose name matches `counter`. */
function counterKeys(node, counter) {
  const isCounter = (candidate) => counter.test(nameOf(candidate) ?? '');
  if (ts.isElementAccessExpression(node)) return isCounter(node.expression) ? [node.argumentExpression] : [];
  if (ts.isVariableDeclaration(node) && isCounter(node) && node.initializer) {
    // A capture builds its drops from an object literal.
    const keys = [];
    const visit = (child) => void (ts.isObjectLiteralElement(child) ? keys.push(child) : ts.forEachChild(child, visit));
    visit(node.initializer);
    return keys.filter(({ name }) => name).map(({ name }) => ts.factory.createStringLiteral(name.text));
  }
  if (!ts.isCallExpression(node)) return [];
  const { expression: callee, arguments: given } = node;
  if (nameOf(callee) === 'count' && isCounter(given[0])) return [given[1]];
  return nameOf(callee) === 'set' && isCounter(callee.expression) ? [given[0]] : [];
}

/** The parameter or variable that an identifier refers to, if its own file declares it. */
function declarationOf(identifier) {
  for (let scope = identifier.parent; scope; scope = scope.parent) {
    const variables = scope.statements?.flatMap((statement) => statement.declarationList?.declarations ?? []);
    const found = (scope.parameters ?? variables)?.find(({ name }) => name.text === identifier.text);
    if (found) return found;
  }
}

/**
 * The strings that can become keys of a counter. Each key is traced backwards through parameters, variables,
 * fields and results. Functions and fields are matched by name, which also follows calls through an interface.
 */
function traceKeys(nodes, counter) {
  const [calls, results, stores] = [new Map(), new Map(), new Map()];
  const add = (map, name, value) => name && value && (map.get(name) ?? map.set(name, []).get(name)).push(value);
  const functionName = (node) => nameOf(node.name ? node : node.parent);
  for (const node of nodes) {
    if (ts.isCallExpression(node)) add(calls, nameOf(node.expression), node);
    else if (ts.isShorthandPropertyAssignment(node)) add(stores, nameOf(node), node.name);
    else if (isAssignment(node)) add(stores, nameOf(node.left), node.right);
    else if (ts.isPropertyDeclaration(node) || ts.isPropertyAssignment(node))
      add(stores, nameOf(node), node.initializer);
    else if (ts.isReturnStatement(node)) {
      const owner = ts.findAncestor(node, ts.isFunctionLike);
      if (mayBeString(owner)) add(ts.isGetAccessor(owner) ? stores : results, functionName(owner), node.expression);
    }
  }

  const originsOf = (node) => {
    if (ts.isParenthesizedExpression(node) || ts.isAsExpression(node)) return [node.expression];
    if (ts.isConditionalExpression(node)) return [node.whenTrue, node.whenFalse];
    if (ts.isBinaryExpression(node)) return [node.left, node.right];
    if (ts.isCallExpression(node)) return results.get(nameOf(node.expression));
    // An error's `code` is no reason, and following that common name would lead into unrelated messages.
    if (ts.isPropertyAccessExpression(node)) return nameOf(node) === 'code' ? [] : stores.get(nameOf(node));
    const declaration = ts.isIdentifier(node) && declarationOf(node);
    if (!declaration || !mayBeString(declaration)) return [];
    if (!ts.isParameter(declaration)) return [declaration.initializer];
    const index = declaration.parent.parameters.indexOf(declaration);
    const given = calls.get(functionName(declaration.parent))?.map((call) => call.arguments[index]) ?? [];
    return [declaration.initializer, ...given];
  };

  const reached = new Set(nodes.flatMap((node) => counterKeys(node, counter)));
  for (const node of reached) for (const origin of originsOf(node) ?? []) if (origin) reached.add(origin);
  return [...reached].filter(ts.isStringLiteralLike).map(({ text }) => text);
}

/** The keys of every `drops`, and the reasons for which a gateway's flows end. Error codes among them are left out. */
function reasonsIn(nodes) {
  const gateway = nodes.filter((node) => node.getSourceFile().fileName.startsWith('src/gateway/'));
  const keys = [...traceKeys(nodes, /(^|#)drops$/), ...traceKeys(gateway, /#reasons$/)];
  return new Set(keys.filter((key) => !CODE.test(key)));
}

const PAGE = read('docs/errors.md');
const SOURCES = new Map(
  readdirSync(new URL('../src', import.meta.url), { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => [`src/${name}`, parse(`src/${name}`)]),
);
const NODES = [...SOURCES.values()].flat();
const IN_SOURCE = { codes: codesIn(NODES), reasons: reasonsIn(NODES) };

/** What a page lists. A code counts anywhere in its section, and a reason only before the colon of a list item. */
function listedIn(page) {
  const section = (heading) => page.split(/^## /m).find((text) => text.startsWith(`${heading}\n`));
  const quoted = (text) => [...text.matchAll(/`(\w+)`/g)].map(([, word]) => word);
  const heads = section('Drop reasons').match(/^- (`\w+`,?\s*)+:/gm);
  return {
    codes: new Set(quoted(section('Error codes')).filter((word) => CODE.test(word))),
    reasons: new Set(quoted(heads.join())),
  };
}

/** The names that the page lacks, and the names that only the page has. */
function compare(kind, inSource, page = PAGE) {
  const wanted = [...inSource].filter((name) => !Object.hasOwn(NOT_CODES, name));
  const listed = listedIn(page)[kind];
  return {
    missing: wanted.filter((name) => !listed.has(name)),
    stale: [...listed].filter((name) => !wanted.includes(name)),
  };
}

test.each(['codes', 'reasons'])('the page lists exactly the %s of the source', (kind) => {
  expect(compare(kind, IN_SOURCE[kind])).toEqual({ missing: [], stale: [] });
});

test('every exception is still in the source', () => {
  expect(Object.keys(NOT_CODES).filter((name) => !IN_SOURCE.codes.has(name))).toEqual([]);
});

describe('the comparison notices', () => {
  /** The source's nodes after replacements in copies of its files, each given as [path, old text, new text]. */
  function mutated(...edits) {
    const files = new Map(SOURCES);
    for (const [path, from, to] of edits) {
      expect(read(path)).toContain(from);
      files.set(path, parse(path, read(path).replace(from, to)));
    }
    return [...files.values()].flat();
  }

  test('a new code, and a code that is left only in a comment', () => {
    const nodes = mutated(['src/mbuf/lock.ts', "('ERR_LOCK_ABANDONED'", "(/* 'ERR_LOCK_ABANDONED' */ 'ERR_NEW'"]);
    expect(compare('codes', codesIn(nodes))).toEqual({ missing: ['ERR_NEW'], stale: ['ERR_LOCK_ABANDONED'] });
  });

  test('a new drop reason, by whichever way it reaches its counter, and a reason that is gone', () => {
    const nodes = mutated(
      ['src/clients/bridge/Bridge.ts', "'sameSegment'", "'newArgument'"],
      ['src/stack/tcp/input.ts', "return 'tcpBadAck'", "return 'newResult'"],
      ['src/datalink/DataLinkLayer.ts', "null : 'linkDown'", "null : 'newField'"],
      ['src/clients/capture/Capture.ts', '{ bufferFull,', '{ bufferFull, newKey: 1,'],
    );
    const { missing, stale } = compare('reasons', reasonsIn(nodes));
    expect(missing.sort()).toEqual(['newArgument', 'newField', 'newKey', 'newResult']);
    expect(stale).toEqual(['sameSegment']);
  });
});
