/** Formats libkern objects for `console.log`. */
import { type InspectOptionsStylized, inspect } from 'node:util';
import type { OSObject } from './OSObject.js';

/** The key of the method that `console.log` calls. */
export const PRINT: unique symbol = Symbol.for('nodejs.util.inspect.custom');

export type PrintOptions = InspectOptionsStylized;

/** Formats an object that wraps one value, for example `OSString('text')`. */
export function printValue(object: OSObject, value: string): string {
  return `${object.getMetaClass().getClassName()}(${object.getRetainCount() === 0 ? 'freed' : value})`;
}

const printing = new Set<OSObject>();

/**
 * Formats a container as `label` followed by `contents`, a plain array or object. Stops at cycles and at the depth
 * limit.
 */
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
