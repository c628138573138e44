/**
 * Generates the API reference in reference/ with TypeDoc, grouped by subject. It fails if an export lacks a comment, or
 * an option lacks its default or unit. With --check it only checks.
 */
import { relative } from 'node:path';
import { Application, Comment, CommentTag, Converter, DeclarationReflection, ReflectionKind } from 'typedoc';
import './shell.js';

/** The subject of an export is that of the first path here that its source file starts with. */
const SUBJECTS = {
  'src/drivers': 'Cards: devices, pairs and tunnels',
  'src/network/NetworkCard': 'Cards: devices, pairs and tunnels',
  'src/clients/frames': 'Frames and clients',
  'src/network/IONetworkClient': 'Frames and clients',
  'src/datalink': 'Frames and clients',
  'src/offload': 'Frames and clients',
  'src/clients': 'Bridge, faults and capture',
  'src/gateway': 'Gateway',
  'src/sockets': 'Stack and sockets',
  'src/stack': 'Stack and sockets',
  'src/wire': 'Stack and sockets',
  'src/services': 'Services',
  'src/mbuf': 'Packets (mbufs)',
  'src/base': 'Clocks and logging',
  'src/network': 'IOKit networking',
  'src/iokit': 'IOKit services and work loops',
  'src/libkern': 'IOKit values and collections',
};

/** Apple's references describe the members of Apple's classes and the values of Apple's constants. */
const APPLE_FOLDER = /^src\/(libkern|iokit|network)\//;
const APPLE_CLASS = /^(IO|OS)[A-Z]/;
const APPLE_CONSTANT = /^(k[A-Z]|g[A-Z]|[A-Z][A-Z0-9_]+$)/;
const UNIT = /second|byte|bit|frame|packet|datagram|port|hop|percent|fraction|number of|descriptor|identifier|seed/i;
const MEMBER = ReflectionKind.Property | ReflectionKind.Method | ReflectionKind.Accessor;

/** @param {DeclarationReflection} item */
const fileOf = (item) => relative('.', item.sources?.[0].fullFileName ?? '');

/** @param {DeclarationReflection} item */
function commentOf(item) {
  return [item, ...item.getAllSignatures()].map(({ comment }) => comment).find((comment) => comment?.summary.length);
}

/**
 * What is missing from the comment of one export, member or option.
 * @param {DeclarationReflection} item
 * @param {DeclarationReflection} exported The export that the item is, or is a member of.
 */
function faultOf(item, exported) {
  const comment = commentOf(item);
  if (comment === undefined) {
    const appleName = item === exported ? APPLE_CONSTANT : APPLE_CLASS;
    const isOption = exported.name.endsWith('Options');
    return APPLE_FOLDER.test(fileOf(exported)) && appleName.test(exported.name) && !isOption ? null : 'has no comment';
  }
  if (item === exported || !exported.name.endsWith('Options')) return null;
  if (item.flags.isOptional && comment.getTag('@defaultValue') === undefined) return 'has no @defaultValue';
  const isNumber = /^(undefined \| )?number( \| undefined)?$/.test(String(item.type));
  return isNumber && !UNIT.test(Comment.combineDisplayParts(comment.summary)) ? 'names no unit' : null;
}

/**
 * The members that a class, interface or type declares itself, and does not inherit or override.
 * @param {DeclarationReflection} exported
 */
function membersOf({ children = [], type }) {
  const parts = type?.type === 'intersection' ? type.types : [type];
  const inline = parts.flatMap((part) => (part?.type === 'reflection' ? (part.declaration.children ?? []) : []));
  return [...children, ...inline].filter((item) => item.kindOf(MEMBER) && !item.inheritedFrom && !item.overwrites);
}

const app = await Application.bootstrap({
  entryPoints: ['src/index.ts'],
  name: 'tapkit',
  readme: 'none',
  skipErrorChecking: true,
  excludeInternal: true,
  excludeExternals: true,
  categorizeByGroup: false,
  categoryOrder: [...new Set(Object.values(SUBJECTS))],
  navigation: { includeCategories: true },
  disableGit: true,
  sourceLinkTemplate: '../../src/{path}',
  logLevel: 'Warn',
});

app.converter.on(Converter.EVENT_RESOLVE_BEGIN, ({ project }) => {
  for (const item of project.children ?? []) {
    const subject = Object.entries(SUBJECTS).find(([path]) => fileOf(item).startsWith(path))?.[1];
    if (subject === undefined) app.logger.error(`${fileOf(item)} has no subject in scripts/docs.js`);
    item.comment ??= new Comment();
    item.comment.blockTags.push(new CommentTag('@category', [{ kind: 'text', text: subject ?? '' }]));
  }
});

const project = await app.convert();
if (project === undefined) process.exit(1);
for (const exported of project.children ?? []) {
  for (const item of [exported, ...membersOf(exported)]) {
    const fault = item instanceof DeclarationReflection && faultOf(item, exported);
    const name = item === exported ? item.name : `${exported.name}.${item.name}`;
    if (fault) app.logger.error(`${fileOf(item)}:${item.sources?.[0].line}: ${name} ${fault}`);
  }
}
if (!process.argv.includes('--check')) {
  await app.generateDocs(project, 'reference');
  console.log('The API reference is in reference/index.html.');
}
process.exitCode = app.logger.hasErrors() || app.logger.hasWarnings() ? 1 : 0;
