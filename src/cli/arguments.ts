/** Checks the arguments of a command. */
import { isatty } from 'node:tty';
import { messageOf } from '../core/errors.js';
import { quote } from '../core/text.js';
import { Failure } from './failure.js';

export function usage(problem: string): Failure {
  return new Failure('usage', `${problem}. See waitwise --help.`);
}

export function orUsage<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw usage(messageOf(error));
  }
}

export function numberIn(
  what: string,
  text: string | undefined,
  form: RegExp,
  most: number,
): number {
  if (form.test(text ?? '') && Number(text) > 0 && Number(text) <= most) return Number(text);
  throw usage(
    `${what} must be a number above 0 and up to ${most}, got ${text === undefined ? 'nothing' : quote(text)}`,
  );
}

/** The milliseconds of an option that is given in seconds. */
export function millisecondsIn(option: string, seconds: string): number {
  return 1000 * numberIn(option, seconds, /^\d*\.?\d+$/, 86_400);
}

export function hasColour(fd: number): boolean {
  return isatty(fd) && !process.env.NO_COLOR;
}
