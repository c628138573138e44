/** The command line's logger. It writes to stderr: readable lines on a terminal, and pino's JSON lines otherwise. */
import { createRequire } from 'node:module';
import { inspect } from 'node:util';
import type { Logger } from '../base/logger.js';
import { escapeControls } from './escapes.js';
import { stderr } from './process/streams.js';

export const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'];

function readable(level: string, fields: object, message: string): string {
  const pairs = Object.entries(fields)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `${name}=${inspect(value, { breakLength: Number.POSITIVE_INFINITY, compact: true })}`);
  return `${[new Date().toTimeString().slice(0, 8), level.padEnd(5), message, ...pairs].join('  ')}\n`;
}

/**
 * Creates a logger that prints records at the level `least` and above. On a terminal, `prefix` is written before each
 * line, to erase any progress text. pino is slow to load, so it is loaded only when a record needs it.
 */
export function createLogger(least: string, prefix: string): Logger {
  let json: Logger | undefined;
  const destination = { write: (line: string) => stderr.offer(escapeControls(line)) };
  const at = (level: keyof Logger) => (fields: object, message: string) => {
    if (LOG_LEVELS.indexOf(level) < LOG_LEVELS.indexOf(least)) return;
    if (!stderr.isTTY) json ??= loadPino()?.({ level: least, base: { name: 'tapkit' } }, destination);
    if (json === undefined) destination.write(`${stderr.isTTY ? prefix : ''}${readable(level, fields, message)}`);
    else json[level](fields, message);
  };
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}

/** Returns undefined if pino cannot be loaded, for example because the process has run out of file descriptors. */
function loadPino(): typeof import('pino') | undefined {
  try {
    return createRequire(import.meta.url)('pino');
  } catch {
    return undefined;
  }
}
