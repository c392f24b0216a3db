/** Argument checks. Each error names the option and the value that it was given. */
import { shared } from './copies.js';
import { plain, quote } from './text.js';

const complaints = /* @__PURE__ */ shared('complaints', () => new WeakSet<object>());

/** Marks `error` as one about an argument that we were given. The same call would fail again, so no queue repeats it. */
export function complaint<E extends Error>(error: E): E {
  complaints.add(error);
  return error;
}

export function isComplaint(error: unknown): boolean {
  return complaints.has(error as object);
}

export function show(value: unknown): string {
  if (typeof value === 'string') return quote(value);
  if (typeof value === 'function') return 'a function';
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value !== 'object' || value === null) return plain(String(value));
  if (value instanceof Promise) return 'a promise';
  return Array.isArray(value) ? 'an array' : 'an object';
}

export function wrongType(option: string, wanted: string, value: unknown): TypeError {
  return complaint(new TypeError(`${option} must be ${wanted}, got ${show(value)}`));
}

export function checkNumber(
  option: string,
  value: unknown,
  wanted = 'a number',
  inRange?: (value: number) => boolean,
): number {
  if (typeof value !== 'number') throw wrongType(option, wanted, value);
  if (Number.isNaN(value) || inRange?.(value) === false) {
    throw complaint(new RangeError(`${option} must be ${wanted}, got ${value}`));
  }
  return value;
}

/** A whole number from `min`, or `Infinity`. */
export function checkLimit(option: string, value: unknown, min: number): number {
  return checkNumber(
    option,
    value,
    `an integer from ${min}, or Infinity`,
    (n) => n >= min && Math.floor(n) === n,
  );
}

export function checkCount(option: string, value: unknown): number {
  return checkNumber(option, value, 'an integer from 1', (n) => n >= 1 && Number.isSafeInteger(n));
}

export function checkAmount(option: string, value: unknown): number {
  return checkNumber(option, value, 'an integer from 0', (n) => n >= 0 && Number.isSafeInteger(n));
}

export function checkDuration(option: string, value: unknown): number {
  return checkNumber(option, value, 'milliseconds, 0 or more', (n) => n >= 0);
}

export function checkPeriod(option: string, value: unknown): number {
  return checkNumber(option, value, 'milliseconds above 0', (n) => n > 0);
}

/** The argument of `pauseFor`. */
export function checkPause(ms: number): number {
  if (ms === Infinity) throw complaint(new RangeError('ms must be finite, got Infinity'));
  return checkDuration('ms', ms);
}

export function checkFunction(option: string, value: unknown): void {
  if (typeof value !== 'function') throw wrongType(option, 'a function', value);
}

export function checkObject(option: string, value: unknown): void {
  if (typeof value !== 'object' || value === null) throw wrongType(option, 'an object', value);
}

export function checkChoice<T>(option: string, value: T, choices: readonly T[]): T {
  if (!choices.includes(value)) throw wrongType(option, choices.map(show).join(' or '), value);
  return value;
}

export function checkFlag(option: string, value: unknown): boolean {
  if (typeof value !== 'boolean') throw wrongType(option, 'true or false', value);
  return value;
}

/** A misspelt option would silently lift a limit, so unknown keys are refused. */
export function checkKeys(
  options: object,
  known: readonly string[],
  what = 'options',
  hint = '',
): void {
  checkObject(what, options);
  for (const key of Object.keys(options)) {
    if (known.includes(key)) continue;
    const { message } = wrongType(`a key of ${what}`, known.join(' or '), key);
    throw complaint(new TypeError(message + hint));
  }
}

export interface NameOptions {
  /** Shown in errors, logs and snapshots. */
  name?: string | undefined;
}

/** Checks a constructor's options against `name` and the `others`, and returns the name. */
export function nameFrom(options: NameOptions = {}, others: string[] = []): string | undefined {
  checkKeys(options, ['name', ...others]);
  const { name } = options;
  if (name !== undefined && typeof name !== 'string') throw wrongType('name', 'a string', name);
  return name;
}
