/** What the gateway needs to know about the machine that it runs on. */
import { readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';

const RTF_REJECT = 0x200;

function tryRead(path: string): string | null {
  try {
    return readFileSync(path, 'latin1');
  } catch {
    return null;
  }
}

/** Where the routes cannot be read, a global address stands for one. */
export function hasIpv6DefaultRoute(): boolean {
  if (process.platform !== 'linux') {
    return Object.values(networkInterfaces()).some((list) => list?.some(({ address }) => /^[23]\w{3}:/.test(address)));
  }
  const defaults = (tryRead('/proc/net/ipv6_route') ?? '').matchAll(/^0{32} 00(?: \w+){6} (\w+)/gm);
  return [...defaults].some(([, flags]) => (Number.parseInt(flags, 16) & RTF_REJECT) === 0);
}

/** A flow takes a descriptor. Some are left for DNS and for the rest of the program. */
export function affordableFlows(): number {
  const limit = Number(/^Max open files +(\d+)/m.exec(tryRead('/proc/self/limits') ?? '')?.[1] ?? 8192);
  return Math.min(65_536, Math.max(limit >> 1, limit - 512));
}

export function codeOf(error: unknown): string {
  return String((error as NodeJS.ErrnoException | null)?.code ?? 'EIO');
}

export function isShortage(code: string): boolean {
  return code === 'EMFILE' || code === 'ENFILE';
}

/** What to tell a guest whose flow has failed with the host's `code`. */
export function refusalFor(code: string): 'ECONNREFUSED' | 'EHOSTUNREACH' | 'ENETUNREACH' | 'EACCES' {
  if (code === 'ECONNREFUSED' || code === 'ECONNRESET') return 'ECONNREFUSED';
  if (code === 'EACCES' || code === 'EPERM') return 'EACCES';
  return ['ENETUNREACH', 'ENETDOWN', 'EADDRNOTAVAIL', 'EAFNOSUPPORT'].includes(code) ? 'ENETUNREACH' : 'EHOSTUNREACH';
}
