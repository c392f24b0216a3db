/** Reads the flags that Node itself was given, as opposed to the arguments of its script. */
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { orElse } from '../../core/functions/or-else.js';
import type { Target } from './target.js';

export interface Flags {
  /** The hosts that any flag names for the inspector. */
  readonly hosts: string[];
  /** The port that the last flag names. */
  readonly port: number;
  readonly disablesSigusr1: boolean;
  /** Whether the inspector tells its secret path over HTTP, without which nobody else can close it. */
  readonly publishesByHttp: boolean;
  /** The flags are not all known: a process title has overwritten them, or an env file may hold more. */
  readonly areHidden: boolean;
  /** The script or the title, without any argument. */
  readonly script: string | undefined;
}

const ADDRESS = /^--(inspect(-(port|brk|wait))?|debug-port)$/;
const SCRIPT = /\.[cm]?[jt]sx?$/;

let help: string | undefined;

/**
 * Whether a flag takes a value, by this Node's `--help`. Undefined for a flag that the help lacks, such as one of
 * V8 or of a later Node.
 */
function takesValue(name: string): boolean | undefined {
  if (/^--no-|^--inspect(-brk|-wait)?$/.test(name)) return false;
  if (/^-[ep]+$|^--print$/.test(name)) return true;
  help ??= execFileSync(process.execPath, ['--help'], { encoding: 'utf8', env: {} });
  const entries = help.match(/^ {2}-\S+(?:,\s+-\S+)*/gm) ?? [];
  const isNamed = (entry: string): boolean =>
    entry.split(/[\s,=[]+/).some((one) => one === name || one === `--no-${name.slice(2)}`);
  return entries.find(isNamed)?.includes('=');
}

/** Where in doubt, a word counts as a flag's value, so that no later flag is missed. */
function parse(
  words: string[],
  isScript: (word: string) => boolean,
): { flags: [string, string][]; script?: string } {
  const flags: [name: string, value: string][] = [];
  for (let n = 0; n < words.length; n++) {
    const word = words[n]!;
    if (word === '--' || word === '-')
      return isScript(words[n + 1] ?? '') ? { flags, script: words[n + 1] } : { flags };
    if (!word.startsWith('-')) {
      if (isScript(word)) return { flags, script: word };
      continue;
    }
    const [, spelt, given] = /^([^=]*)(?:=(.*))?$/s.exec(word)!;
    const [name, next] = [spelt!.replaceAll('_', '-'), words[n + 1] ?? '-'];
    const isNextItsValue =
      given === undefined && !next.startsWith('-') && (takesValue(name) ?? !SCRIPT.test(next));
    flags.push([name, given ?? (isNextItsValue ? words[++n]! : '')]);
  }
  return { flags };
}

export function flagsOf({ pid, system }: Target): Flags {
  const { words, areWordsWhole, isRetitled } = system.commandLineOf(pid);
  const options = (system.variableOf(pid, 'NODE_OPTIONS') ?? '').replaceAll('"', '').split(/\s+/);
  // A piece of a word that was cut at a space must not pass for the script.
  const exists = (word: string): boolean =>
    word !== '' && ['', '.js'].some((end) => existsSync(system.pathFor(pid, word + end)));
  const line = parse(words.slice(1), areWordsWhole ? (): boolean => true : exists);
  const flags = [...parse(options, () => false).flags, ...line.flags];
  const valuesOf = (pattern: RegExp): string[] =>
    flags.flatMap(([name, value]) => (pattern.test(name) ? value : []));

  const addresses = valuesOf(ADDRESS)
    .filter(Boolean)
    .map((value) => /^(?:(\d+)|(.*):(\d+)|(.*))$/s.exec(value)!);
  const mayHoldFlags = (file: string): boolean =>
    orElse(() => readFileSync(system.pathFor(pid, file), 'utf8').includes('NODE_OPTIONS'), true);
  const hasCode = valuesOf(/^(-[ep]+|--eval|--print)$/).length > 0;
  return {
    hosts: addresses.flatMap((found) => found[2] ?? found[4] ?? []),
    port: Number(addresses.map((found) => found[1] ?? found[3]).findLast(Boolean) ?? 9229),
    disablesSigusr1: valuesOf(/^--disable-sigusr1$/).length > 0,
    publishesByHttp: (valuesOf(/^--inspect-publish-uid$/).at(-1) ?? 'http').includes('http'),
    areHidden:
      isRetitled ||
      valuesOf(/^--env-file/).some(mayHoldFlags) ||
      valuesOf(/^--(experimental-)?(default-)?config-file$/).length > 0,
    script: isRetitled ? words[0]!.split(' ')[0] : hasCode ? undefined : line.script,
  };
}
