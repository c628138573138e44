/** Checking a call's options, and naming those that it does not know. One whose value is undefined counts as not given. */
import { checkType, wholeNumber } from './checks.js';
import { invalidValue } from './errors.js';

/** Every option of a type. The compiler keeps such a table complete. */
export type OptionNames<Options> = Record<keyof Options, true>;

/** Different warnings that are remembered, so that each is given once. When it is full, the list starts again. */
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

/** As `rejectUnknownOptions`, by a process warning: for released calls, which must go on accepting what they did. */
export function warnOfUnknownOptions(subject: string, options: unknown, known: object): void {
  if (options === undefined || options === null) return;
  if (typeof options !== 'object') warnOnce(`${subject} takes its options as an object, not as a ${typeof options}`);
  else for (const name of unknownNames(options, known)) warnOnce(noSuchOption(subject, name, known));
}

/** Throws for a wrong value of the option `name`. */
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

/** A list of at most `most` items, each of which must pass `check`. */
export function listOf(check: Check, most: number): Check {
  return (list: never[], name) => {
    if (!Array.isArray(list) || list.length > most)
      throw invalidValue(`${name} must be a list of at most ${most} items`);
    for (const item of list) check(item, name);
  };
}

/** As `rejectUnknownOptions`, and each value that is given must pass its check. */
export function checkOptionValues(subject: string, options: object, checks: Record<string, Check>): void {
  if (typeof options !== 'object' || options === null) {
    throw invalidValue(`${subject} takes its options as an object, not ${String(options)}`);
  }
  rejectUnknownOptions(subject, options, checks);
  for (const [name, value] of Object.entries(options)) if (value !== undefined) checks[name](value as never, name);
}
