/** `gather` and `asCompleted`, for promises that are already running. */
import { checkFlag, wrongType } from '../core/check.js';
import { fieldsOf, isPlainObject } from '../core/values/objects.js';
import { settled } from '../mapping/map-result.js';
import { startMapping } from '../mapping/start-mapping.js';
import type { MapResult, Outcome, SettleOptions } from '../mapping/types.js';

type Gatherable = readonly unknown[] | [] | ReadonlyMap<unknown, unknown> | object;

type Gathered<Input, Settle extends boolean> =
  Input extends ReadonlyMap<infer Key, infer Value>
    ? Map<Key, Outcome<Awaited<Value>, Settle>>
    : Input extends readonly unknown[]
      ? Each<Input, Settle>
      : Input extends Iterable<infer Value>
        ? Outcome<Awaited<Value>, Settle>[]
        : Each<Input, Settle>;

type Each<Input, Settle extends boolean> = {
  -readonly [Key in keyof Input]: Outcome<Awaited<Input[Key]>, Settle>;
};

type Completed<Input, Settle extends boolean> =
  Input extends ReadonlyMap<infer Key, infer Value>
    ? [Key, Outcome<Awaited<Value>, Settle>]
    : Input extends Iterable<infer Value>
      ? [number, Outcome<Awaited<Value>, Settle>]
      : { [Key in keyof Input]: [Key, Outcome<Awaited<Input[Key]>, Settle>] }[keyof Input];

function isList(input: unknown): input is Iterable<unknown> {
  return typeof input === 'object' && Symbol.iterator in Object(input) && !(input instanceof Map);
}

function entriesOf(input: unknown): [unknown, unknown][] {
  if (input instanceof Map) return [...input];
  if (isList(input)) return [...[...input].entries()];
  if (isPlainObject(input)) return fieldsOf(input).map((key) => [key, input[key]]);
  throw wrongType('input', 'an array, a Map or a plain object, or another iterable', input);
}

/** Maps the entries of `input` to `[key, outcome]`. */
function follow(
  input: unknown,
  options: SettleOptions,
  ordered: boolean,
): MapResult<[unknown, unknown]> {
  const { settle, ...rest } = options;
  // The promises are already running, so they are watched from now: that records the order in
  // which they finish, and none of them can become an unhandled rejection.
  const finishers: ((end: Ending) => void)[] = [];
  const entries = entriesOf(input);
  const endings = entries.map(() => new Promise<Ending>((resolve) => finishers.push(resolve)));
  let finished = 0;
  entries.forEach(([key, value], index) => {
    const finish = (ok: boolean, outcome: unknown): void =>
      finishers[ordered ? index : finished++]!({ key, ok, outcome });
    Promise.resolve(value).then(finish.bind(undefined, true), finish.bind(undefined, false));
  });
  checkFlag('settle', settle ?? false);
  const read = async (ending: Promise<Ending>): Promise<[unknown, unknown]> => {
    const { key, ok, outcome } = await ending;
    if (!ok && !settle) throw outcome;
    return [key, settle ? settled(ok, outcome) : outcome];
  };
  return startMapping(endings, read, { ...rest, ordered: true }, [], () => ({
    name: undefined,
    concurrency: () => Infinity,
    timed: false,
  }));
}

interface Ending {
  key: unknown;
  ok: boolean;
  outcome: unknown;
}

/** `Promise.all` for an array, a `Map` or a record, whose shape the result keeps. Any other iterable gives an array. */
export async function gather<Input extends Gatherable, Settle extends boolean = false>(
  input: Input,
  options: SettleOptions<Settle> = {},
): Promise<Gathered<Input, Settle>> {
  const entries = await follow(input, options, true);
  if (isList(input)) return entries.map(([, value]) => value) as never;
  return (input instanceof Map ? new Map(entries) : Object.fromEntries(entries)) as never;
}

/** Yields `[key, value]` for an array, a `Map` or a record of promises, as each one finishes. */
export function asCompleted<Input extends Gatherable, Settle extends boolean = false>(
  input: Input,
  options: SettleOptions<Settle> = {},
): AsyncIterableIterator<Completed<Input, Settle>> {
  return follow(input, options, false)[Symbol.asyncIterator]() as never;
}
