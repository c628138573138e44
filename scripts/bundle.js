/** Joins the compiled modules into a few files in dist, since Node takes over a millisecond to load each. */
import { readFileSync } from 'node:fs';
import { isAbsolute, join, relative, resolve } from 'node:path';
import { build } from 'rolldown';

/** @param {string} compiled the folder with the modules and their source maps */
export async function bundle(compiled) {
  const entries = {
    index: 'index',
    internals: 'internals',
    'cli/main': 'cli/main',
    'cli/probe-main': 'cli/probe-main',
    'cli/measure': 'cli/measure/method',
  };
  const { output } = await build({
    input: Object.fromEntries(Object.entries(entries).map(([name, file]) => [name, resolve(compiled, `${file}.js`)])),
    platform: 'node',
    external: (id) => !id.startsWith('.') && !isAbsolute(id),
    plugins: [
      {
        name: 'source-maps',
        load: (id) => ({ code: readFileSync(id, 'utf8'), map: readFileSync(`${id}.map`, 'utf8') }),
        // Importing one of Node's modules runs all of its getters, which load several more. The lines stay where they are.
        renderChunk: (code) => ({
          code: code.replace(/^import (\{.*\}) from ("node:.*");$/gm, (_, names, from) => {
            return `const ${names.replaceAll(' as ', ': ')} = process.getBuiltinModule(${from});`;
          }),
          map: null,
        }),
      },
    ],
    output: {
      dir: 'dist',
      sourcemap: true,
      comments: false,
      minifyInternalExports: false,
      chunkFileNames: 'lib/[name].js',
      codeSplitting: {
        groups: [{ name: 'tapkit', test: (id) => !relative(compiled, id).startsWith(join('cli', '/')) }],
      },
    },
  });
  // The registry shows classes by their names, and stack traces do.
  const renamed = output.flatMap(
    (file) => (file.type === 'chunk' && file.code.match(/\w+\$\d+(?= = class)|(?<=class )\w+\$\d+/g)) || [],
  );
  if (renamed.length > 0) throw new Error(`These classes share their names with others: ${renamed.join(', ')}`);
}
