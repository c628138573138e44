/** Joins the compiled modules into a few files in dist, since Node takes over a millisecond to load each. */
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { isAbsolute, relative, resolve, sep } from 'node:path';
import { build } from 'rolldown';

/**
 * Importing one of Node's modules runs all of its getters, which load several more; and one character beyond ASCII
 * doubles the size of a source in V8. Every line stays where it is.
 * @param {string} code
 */
function quickToLoad(code) {
  return code
    .replace(/^import (\{.*\}) from ("node:.*");$/gm, (_, names, from) => {
      return `const ${names.replaceAll(' as ', ': ')} = process.getBuiltinModule(${from});`;
    })
    .replace(/[\u0080-\uffff]/g, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/**
 * These CommonJS packages are copied into dist. A user's bundler could not follow a lazy `require` to them, and in an ES
 * module it would leave them without a `require` of their own.
 */
const INLINED = ['dns-packet', '@leichtgewicht/ip-codec'];

/** @param {string} id */
function loadModule(id) {
  const code = readFileSync(id, 'utf8');
  if (existsSync(`${id}.map`)) return { code, map: readFileSync(`${id}.map`, 'utf8') };
  return { code: code.replace("require('buffer')", "process.getBuiltinModule('buffer')") };
}

function writeLicences() {
  const texts = INLINED.map((name) => `${name}\n\n${readFileSync(`node_modules/${name}/LICENSE`, 'utf8')}`);
  writeFileSync('dist/lib/LICENSES.txt', `tapkit.js includes these packages.\n\n${texts.join('\n\n')}`);
}

/** @param {string} compiled the folder with the modules and their source maps */
export async function bundle(compiled) {
  const entries = {
    index: 'index',
    internals: 'internals',
    'cli/main': 'cli/main',
    'cli/probe-main': 'cli/probe-main',
    'cli/measure': 'cli/measure/method',
  };
  /** @param {string} id */
  const pathOf = (id) => relative(compiled, id).replaceAll(sep, '/');
  const { output } = await build({
    input: Object.fromEntries(Object.entries(entries).map(([name, file]) => [name, resolve(compiled, `${file}.js`)])),
    platform: 'node',
    experimental: { attachDebugInfo: 'none' },
    external: (id) => !id.startsWith('.') && !isAbsolute(id) && !INLINED.includes(id),
    plugins: [
      {
        name: 'source-maps',
        load: { filter: { id: /^\// }, handler: loadModule },
        renderChunk: (code) => ({ code: quickToLoad(code), map: null }),
      },
    ],
    output: {
      dir: 'dist',
      sourcemap: true,
      comments: false,
      minifyInternalExports: false,
      chunkFileNames: 'lib/[name].js',
      codeSplitting: {
        groups: [
          { name: 'tapkit', test: (id) => !/^(cli|control|gateway)\/(?!public)|^internals/.test(pathOf(id)) },
          { name: 'gateway', test: (id) => pathOf(id).startsWith('gateway/') },
        ],
      },
    },
  });
  writeLicences();
  // The registry shows classes by their names, and stack traces do.
  const renamed = output.flatMap(
    (file) => (file.type === 'chunk' && file.code.match(/\w+\$\d+(?= = class)|(?<=class )\w+\$\d+/g)) || [],
  );
  if (renamed.length > 0) throw new Error(`These classes share their names with others: ${renamed.join(', ')}`);
}
