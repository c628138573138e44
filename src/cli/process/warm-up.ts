import * as load from '../../base/lazy.js';

/**
 * Makes V8 optimize hot functions sooner, which lets a gateway accept about a fifth more new connections in its first
 * second. Only the command line does this, because the library must not set V8 flags in a user's process. The flag does
 * not exist after Node 20. The bridge does not use it, because it measures no faster with V8's flags.
 */
export function optimizeSooner(): void {
  if (process.versions.node.startsWith('20.')) load.v8().setFlagsFromString('--interrupt-budget=7000');
}
