/** Reads the file of `--allow-file`, which has one rule on each line and comments that start with `#`. */
import { readFileSync } from 'node:fs';
import { codeOf, invalidValue } from '../../base/errors.js';
import { parseRule } from '../../gateway/policy/rule.js';
import { printableText } from '../escapes.js';
import { messageOf } from '../output.js';

/**
 * Decodes a file as UTF-8, or as UTF-16, which Windows PowerShell writes. A rule begins with an ASCII character, so
 * UTF-16 without a byte order mark is recognized by a zero among the first two bytes.
 */
function decode(bytes: Buffer): string {
  const [first, second] = bytes;
  if (bytes.length % 2 === 1) return bytes.toString('utf8');
  if (first === 0 || (first === 0xfe && second === 0xff)) return Buffer.from(bytes).swap16().toString('utf16le');
  return bytes.toString(second === 0 || (first === 0xff && second === 0xfe) ? 'utf16le' : 'utf8');
}

export function parseAllowFile(bytes: Buffer): string[] {
  // Remove the zero-width characters and byte order marks that come from pasting text or concatenating files, and the
  // DOS end-of-file character 0x1a.
  const lines = decode(bytes)
    .replace(/[\u200b\u2060\ufeff]/g, '')
    .replaceAll('\x1a', '')
    .split(/\r*\n|\r/);
  return lines.flatMap((line, index) => {
    const text = line.replace(/#.*/s, '').trim();
    try {
      return text === '' ? [] : parseRule(text).text;
    } catch (error) {
      throw invalidValue(`Line ${index + 1}: ${printableText(messageOf(error))}`);
    }
  });
}

export function readAllowFile(path: string): string[] {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    throw invalidValue(`It cannot be read (${codeOf(error)})`);
  }
  return parseAllowFile(bytes);
}
