/** Host names, and the lists of them that DHCP (RFC 3397) and router advertisements (RFC 8106, 5.2) carry. */
import { invalidValue } from '../base/errors.js';

const LONGEST_NAME = 253;
const LONGEST_LABEL = 63;
const POINTER = 0xc0;
const NAME = /^[\w-]{1,63}(\.[\w-]{1,63})*$/;

/**
 * Returns the name in lower case without a final dot. Returns null if the name or a label is too long, or unless its
 * labels consist of letters, digits, `-` and `_`.
 */
export function tryParseName(text: string): string | null {
  const name = typeof text === 'string' ? text.replace(/\.$/, '') : '';
  return name.length <= LONGEST_NAME && NAME.test(name) ? name.toLowerCase() : null;
}

export function parseName(text: string): string {
  const name = tryParseName(text);
  if (name === null)
    throw invalidValue(`"${String(text)}" is not a host name; write it like www.example.test, in ASCII`);
  return name;
}

/** Parses a host name, or a wildcard of the form `*.name`. */
export function parseNamePattern(text: string): string {
  return String(text).startsWith('*.') ? `*.${parseName(text.slice(2))}` : parseName(text);
}

/** Whether `name` matches a pattern. `*.example` matches subdomains at any depth, but not `example` itself. */
export function nameMatches(pattern: string, name: string): boolean {
  return pattern.startsWith('*') ? name.endsWith(pattern.slice(1)) : name === pattern;
}

/** Encodes names in DNS format without compression, and stops at the first that does not fit in `room` bytes. */
export function encodeNames(names: readonly string[], room: number): Uint8Array {
  const bytes: number[] = [];
  for (const name of names) {
    if (bytes.length + name.length + 2 > room) break;
    for (const label of name.split('.')) bytes.push(label.length, ...Buffer.from(label, 'latin1'));
    bytes.push(0);
  }
  return Uint8Array.from(bytes);
}

/**
 * Returns the name at `start` and the offset of the next name, or null if the name is malformed. A compression pointer
 * must point backwards, which rules out loops.
 */
function readName(bytes: Uint8Array, start: number): { text: string; end: number } | null {
  let text = '';
  let end = 0;
  for (let at = start, floor = start; at < bytes.length && text.length <= LONGEST_NAME + 1; ) {
    const length = bytes[at];
    if (length === 0) return { text, end: end || at + 1 };
    if (length >= POINTER && at + 1 < bytes.length) {
      end ||= at + 2;
      at = ((length - POINTER) << 8) | bytes[at + 1];
      if (at >= floor) return null;
      floor = at;
      continue;
    }
    if (length > LONGEST_LABEL) return null;
    text += `${String.fromCharCode(...bytes.subarray(at + 1, at + 1 + length))}.`;
    at += 1 + length;
  }
  return null;
}

/** Decodes up to `most` names. It stops at a malformed encoding, and skips a name that is not a valid host name. */
export function decodeNames(bytes: Uint8Array, most: number): string[] {
  const names: string[] = [];
  for (let read = readName(bytes, 0); read !== null && names.length < most; read = readName(bytes, read.end)) {
    const name = tryParseName(read.text);
    if (name !== null) names.push(name);
  }
  return names;
}
