/** Lazy loaders for Node modules that are slow to load and that many programs never need. */

function lazy<Module>(name: string): () => Module {
  let loaded: Module | undefined;
  return () => {
    loaded ??= process.getBuiltinModule(name) as Module;
    return loaded;
  };
}

export const childProcess = lazy<typeof import('node:child_process')>('node:child_process');
export const http = lazy<typeof import('node:http')>('node:http');
export const http2 = lazy<typeof import('node:http2')>('node:http2');
export const https = lazy<typeof import('node:https')>('node:https');
export const tls = lazy<typeof import('node:tls')>('node:tls');
export const v8 = lazy<typeof import('node:v8')>('node:v8');

const crypto = lazy<typeof import('node:crypto')>('node:crypto');

export const randomBytes = (length: number): Buffer => crypto().randomBytes(length);
export const randomFillSync = <T extends NodeJS.ArrayBufferView>(array: T): T => crypto().randomFillSync(array);
/** Returns a cryptographically random integer that is at least 0 and less than `limit`. */
export const randomInt = (limit: number): number => crypto().randomInt(limit);
