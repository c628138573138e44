/** The file of `--allow-file`: one rule a line, with `#` comments. */
import { readFileSync } from 'node:fs';
import { codeOf, invalidValue } from '../../base/errors.js';
import { parseRule } from '../../gateway/policy/rule.js';
import { printableText } from '../escapes.js';
import { messageOf } from '../output.js';

/** Windows PowerShell writes UTF-16. A rule begins with ASCII, so without a byte order mark a zero byte gives that away. */
function decode(bytes: Buffer): string {
  const [first, second] = bytes;
  if (bytes.length % 2 === 1) return bytes.toString('utf8');
  if (first === 0 || (first === 0xfe && second === 0xff)) return Buffer.from(bytes).swap16().toString('utf16le');
  return bytes.toString(second === 0 || (first === 0xff && second === 0xfe) ? 'utf16le' : 'utf8');
}

export function parseAllowFile(bytes: Buffer): string[] {
  // Text that was pasted from a page, or joined from several files, has invisible characters. DOS ends a file with 0x1a.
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
