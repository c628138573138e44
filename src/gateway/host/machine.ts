/** What the gateway needs to know about the machine that it runs on. */
import { readFileSync } from 'node:fs';
import { Most } from '../limits.js';

/** The number of ports in IANA's ephemeral range, which macOS and Windows use. */
const USUAL_EPHEMERAL_PORTS = 16_384;

function tryRead(path: string): string | null {
  try {
    return readFileSync(path, 'latin1');
  } catch {
    return null;
  }
}

/** Returns the default of `maxFlows`. It depends on the open-file limit, because a flow may need a file descriptor. */
export function affordableFlows(): number {
  const limit = Number(/^Max open files +(\d+)/m.exec(tryRead('/proc/self/limits') ?? '')?.[1] ?? 8192);
  return Math.min(Most.FlowsByDefault, Math.max(limit >> 1, limit - Most.SpareDescriptors));
}

export function countEphemeralPorts(): number {
  const [, first, last] = /(\d+)\s+(\d+)/.exec(tryRead('/proc/sys/net/ipv4/ip_local_port_range') ?? '') ?? [];
  return last === undefined ? USUAL_EPHEMERAL_PORTS : Number(last) - Number(first) + 1;
}
