/** Checks the options of a call, and reports unknown ones. An option whose value is undefined counts as not given. */
import { checkType, wholeNumber } from './checks.js';
import { invalidValue } from './errors.js';

/** A table that names every option of a type. The compiler reports a table that misses an option. */
export type OptionNames<Options> = Record<keyof Options, true>;

/** The number of distinct warnings that are remembered, so that each is emitted once. A full list is cleared. */
const MOST_REMEMBERED = 256;
const warned = new Set<string>();

function unknownNames(options: object, known: object): string[] {
  return Object.keys(options).filter((name) => !Object.hasOwn(known, name) && Reflect.get(options, name) !== undefined);
}

function noSuchOption(subject: string, name: string, known: object): string {
  return `${subject} has no option "${name}"; it takes ${Object.keys(known).join(', ')}`;
}

export function warnOnce(message: string, code = 'TAPKIT_UNKNOWN_OPTION'): void {
  if (warned.has(message)) return;
  if (warned.size === MOST_REMEMBERED) warned.clear();
  warned.add(message);
  process.emitWarning(message, { code });
}

/** Throws for an option that is not a key of `known`. `subject` starts the message, as in "A TAP device". */
export function rejectUnknownOptions(subject: string, options: object, known: object): void {
  for (const name of unknownNames(options, known)) throw invalidValue(noSuchOption(subject, name, known));
}

/**
 * Like `rejectUnknownOptions`, but emits a process warning. It is for calls that must keep accepting unknown options
 * for backward compatibility.
 */
export function warnOfUnknownOptions(subject: string, options: unknown, known: object): void {
  if (options === undefined || options === null) return;
  if (typeof options !== 'object') warnOnce(`${subject} takes its options as an object, not as a ${typeof options}`);
  else for (const name of unknownNames(options, known)) warnOnce(noSuchOption(subject, name, known));
}

/** A function that throws if `value` is not valid for the option `name`. */
export type Check = (value: never, name: string) => unknown;

export function oneOf(...choices: unknown[]): Check {
  return (value, name) => {
    if (!choices.includes(value)) throw invalidValue(`${name} must be ${choices.join(' or ')}, not ${String(value)}`);
  };
}

export function between(least: number, most: number): Check {
  return (value, name) => wholeNumber(name, value, least, most);
}

export const flag = oneOf(true, false);
export const anything: Check = () => {};
export const callable: Check = (value, name) => checkType(name, value, 'function');

/** Returns a check for an array of at most `most` items, each of which must pass `check`. */
export function listOf(check: Check, most: number): Check {
  return (list: never[], name) => {
    if (!Array.isArray(list) || list.length > most)
      throw invalidValue(`${name} must be a list of at most ${most} items`);
    for (const item of list) check(item, name);
  };
}

/** Throws if an option has no entry in `checks`, or if its value fails that check. */
export function checkOptionValues(subject: string, options: object, checks: Record<string, Check>): void {
  if (typeof options !== 'object' || options === null) {
    throw invalidValue(`${subject} takes its options as an object, not ${String(options)}`);
  }
  rejectUnknownOptions(subject, options, checks);
  for (const [name, value] of Object.entries(options)) if (value !== undefined) checks[name](value as never, name);
}
