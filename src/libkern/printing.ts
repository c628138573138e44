import { type InspectOptionsStylized, inspect } from 'node:util';
import type { OSObject } from './OSObject.js';

/** The key of the method that `console.log` calls. */
export const PRINT: unique symbol = Symbol.for('nodejs.util.inspect.custom');

export type PrintOptions = InspectOptionsStylized;

/** Prints an object that wraps one value, as `OSString('text')`. */
export function printValue(object: OSObject, value: string): string {
  return `${object.getMetaClass().getClassName()}(${object.getRetainCount() === 0 ? 'freed' : value})`;
}

const printing = new Set<OSObject>();

/** Prints a container as its label and a plain stand-in for its contents, stopping at cycles and at the depth limit. */
export function printContainer(
  container: OSObject,
  label: string,
  contents: object,
  depth: number | null,
  options: PrintOptions,
): string {
  if (printing.has(container)) return options.stylize('[Circular]', 'special');
  if (depth !== null && depth < 0) return options.stylize(`[${label}]`, 'special');
  printing.add(container);
  try {
    return `${label} ${inspect(contents, { ...options, depth })}`;
  } finally {
    printing.delete(container);
  }
}
