/** Installs and builds whatever is missing or out of date. With --pack, the addon is built for the tarball. */
import { chmodSync, rmSync } from 'node:fs';
import { isStale, run } from './shell.js';

const pack = process.argv.includes('--pack');

if (!pack && isStale('node_modules/.package-lock.json', ['package-lock.json'])) {
  run('npm ci --include=dev --ignore-scripts --no-audit --no-fund');
}

if (pack || isStale('dist/index.js', ['src', 'tsconfig.json', 'scripts/bundle.js'])) {
  console.error('Compiling the TypeScript');
  const compiled = 'dist/modules';
  rmSync('dist', { recursive: true, force: true });
  run(`tsc --outDir ${compiled} --declarationDir dist --sourceMap --inlineSources`);
  await (await import('./bundle.js')).bundle(compiled);
  rmSync(compiled, { recursive: true });
  chmodSync('dist/cli/main.js', 0o755);
}

if (process.platform === 'linux' && (pack || isStale('build/Release/tapkit.node', ['native', 'binding.gyp']))) {
  console.error('Compiling the addon');
  Object.assign(process.env, { JOBS: 'max', MAKEFLAGS: '--silent', npm_config_loglevel: 'error' });
  run(
    pack
      ? `prebuildify --napi --strip --tag-libc --target ${process.versions.node}`
      : 'node-gyp rebuild --loglevel=error',
  );
  for (const name of pack ? ['tapkit-guest', 'tapkit-load'] : []) {
    run(`strip -o prebuilds/linux-${process.arch}/${name} build/Release/${name}`);
  }
}
