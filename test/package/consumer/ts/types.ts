// Compiled, never run. `is<T>()(value)` compiles only if the value's type is exactly T, and so not `any`.
import {
  asCompleted,
  createTask,
  dual,
  gather,
  KeyedSemaphore,
  map,
  optionsFromEnv,
  PriorityProcessingQueue,
  ProcessingQueue,
  Queue,
  Semaphore,
  SharedMutex,
  TaskMap,
  type Permit,
  type WrapOptions,
} from 'waitwise';
import { enableDebug, watch } from 'waitwise/debug';
import pLimit, { limitFunction, type LimitFunction } from 'waitwise/p-limit';
import { RedisSemaphore, type RedisClient } from 'waitwise/redis';

type Same<A, B> =
  (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function is<Expected>(): <Actual>(
  value: Actual,
  ...wrong: Same<Actual, Expected> extends true ? [] : [never]
) => void;
declare const flag: boolean;
declare const client: RedisClient;

// @ts-expect-error the check itself can fail
is<number>()(JSON.parse(''));

const semaphore = new Semaphore(1);
is<Promise<string>>()(semaphore.wrap(async <T>(value: T) => value)('a' as string));
is<Promise<number>>()(semaphore.wrap((text: string) => text.length)('a'));
is<Promise<number>>()(semaphore.run(async () => 1));
is<Permit>()(new SharedMutex().acquire({ sync: true }));
is<Promise<Permit>>()(new SharedMutex().acquire({ timeout: 1 }));
// @ts-expect-error only a PrioritySemaphore has priorities
void semaphore.acquire({ priority: 1 });

const limit: LimitFunction = pLimit({ concurrency: 1, rejectOnClear: true });
is<Promise<number>>()(limit(async (text: string) => text.length, 'a'));
is<Promise<number>>()(limitFunction(async (n: number) => n, { concurrency: 1 })(1));

const queue = new ProcessingQueue(async (text: string, job) => text.length + job.attempt, {
  semaphore: limit,
});
is<Promise<number>>()(queue.add('a'));
is<Promise<number>>()((await queue.put('a')).result);
is<PromiseSettledResult<number>[]>()(await queue.map(['a'], { settle: true }));
is<Promise<void>>()(
  new PriorityProcessingQueue(() => {}, { semaphore: new RedisSemaphore(client, 'k', 1) }).add(0, {
    priority: 1,
  }),
);
// @ts-expect-error a wrong item
void queue.add(1);
is<{ value: string } | undefined>()(new Queue<string>().tryGet());

is<number[]>()(await map(['a'], async (text, { index }) => text.length + index, { semaphore }));
is<[number, string]>()(await gather([Promise.resolve(1 as number), 'a' as string]));
is<{ a: number }>()(await gather({ a: Promise.resolve(1 as number) }));
is<Map<string, PromiseSettledResult<number>>>()(
  await gather(new Map<string, Promise<number>>(), { settle: true }),
);
for await (const entry of asCompleted({ a: Promise.resolve(1 as number), b: 'b' as string }))
  is<['a', number] | ['b', string]>()(entry);
is<Promise<number>>()(new TaskMap(async (text: string) => text.length).sum());
is<number>()(await createTask(async () => 1 as number));
is<Promise<number>>()(watch(async (n: number) => n)(1));
enableDebug({ onEvent: (event) => event.event === 'stall' && is<number>()(event.waiting) });

const find = dual(async (id: number, label?: string) => `${id}${label}`, {
  module: import.meta,
  cache: { key: (id) => id + 1 },
});
is<Promise<string>>()(find(1));
is<string>()(find(1, { sync: true }));
is<string>()(find(1, 'a', { sync: true, timeout: 5 }));
is<Promise<string>>()(find(1, undefined, { sync: false }));
is<string | Promise<string>>()(find(1, { sync: flag }));
is<string>()(find.sync(1));
is<Promise<string>>()(find.async(1));
is<string[]>()(find.map([1], { sync: true, concurrency: 2 }));
is<string[]>()(await find.map([1]));
is<boolean | Promise<boolean>>()(find.any([1], { sync: flag }));
is<string>()(find.start(1).result({ sync: true }));
is<string>()(await find.start(1));
// @ts-expect-error a missing argument
find({ sync: true });
// @ts-expect-error a wrong argument
find('1', { sync: true });
// @ts-expect-error a flag with another key is the user's own object
find(1, { sync: true, other: 1 });
// @ts-expect-error a wrong item
find.map(['1']);

const total = dual(async (...numbers: number[]) => numbers.length, { default: 'sync' });
is<number>()(total(1, 2));
is<Promise<number>>()(total(1, 2, { sync: false }));
is<number>()(dual((n: number) => n)(1));
is<Promise<number>>()(dual((n: number) => n, { executor: 'threads' })(1));
is<Promise<number>>()(dual({ sync: (n: number) => n, async: async (n: number) => n })(1));
is<number>()(dual.with({ default: 'sync' }).with({ cache: true })(async (n: number) => n)(1));
is<Promise<number>>()(dual.with({ executor: 'threads' })((n: number) => n)(1));
is<number | Promise<number>>()(dual.with(optionsFromEnv())(async (n: number) => n)(1));
is<string>()(
  dual
    .module<{ format(text: string): Promise<string> }>('x', import.meta)
    .format('a', { sync: true }),
);

const steps = dual(function* (id: number) {
  is<boolean>()(yield* dual.isSync());
  is<[string, number]>()(yield* dual.all([find.step(id), total.step()]));
  // @ts-expect-error a wrong argument
  yield* find.step('1');
  return yield* find.step(id);
});
is<string>()(steps(1, { sync: true }));
is<Promise<string>>()(steps(1));

const pages = dual(async function* (count: number) {
  yield count;
});
for (const page of pages(1, { sync: true })) is<number>()(page);
for (const page of dual.sorted(pages(1).filter((n) => n > 0))) is<number>()(page);
for await (const page of pages(1)) is<number>()(page);

const Client = dual.class(
  class {
    constructor(readonly url: string) {}
    static version = 1;
    get token(): Promise<string> {
      return Promise.resolve('');
    }
    async load(id: number): Promise<number> {
      return id;
    }
    *twice(id: number) {
      return yield* find.step(id);
    }
    async *list(): AsyncGenerator<string> {}
  },
  { cached: ['token'] },
);
const [blocking, awaited] = [new Client('u', { sync: true }), new Client('u')];
is<number>()(Client.version);
is<number>()(blocking.load(1));
is<Promise<number>>()(blocking.load(1, { sync: false }));
is<Promise<number>>()(awaited.load(1));
is<number | Promise<number>>()(new Client('u', { sync: flag }).load(1));
is<string>()(blocking.token);
is<Promise<string>>()(awaited.url);
is<string>()(blocking.twice(1));
is<string[]>()([...blocking.list()]);
is<string>()(dual.get(awaited, 'token', { sync: true }));
is<string[]>()(dual.member(Client, 'token').map([blocking, awaited], { sync: true }));
// @ts-expect-error a missing argument
void new Client({ sync: true });
class Plain {}
// @ts-expect-error no such getter
dual.class(Plain, { cached: ['b'] });

is<Promise<string>>()(semaphore.wrap(find)(1));
is<bigint | 0>()(dual((n: bigint) => n).sum([]));

// With `declaration`, these compile only if their types can be named.
export const exported = {
  find,
  pages,
  steps,
  Client,
  blocking,
  member: dual.member(Client, 'load'),
  env: dual.with(optionsFromEnv()),
  wrapped: semaphore.wrap(find),
  mapped: map([1], (n) => n),
  queue,
};

// An option of `wrap` may be a function of the call's arguments.
declare const call: { tenant: string; signal: AbortSignal };
const report = async <Rows>(_call: typeof call, rows: Rows[]) => rows;
const perCall: WrapOptions<Parameters<typeof report>> = { weight: (_, rows) => rows.length };
is<Promise<number[]>>()(semaphore.wrap(report, perCall)(call, [1]));
is<Promise<number[]>>()(semaphore.wrap(report, { signal: ({ signal }) => signal })(call, [1]));
// @ts-expect-error a tenant is no signal
semaphore.wrap(report, { signal: ({ tenant }) => tenant });
const tenants = new KeyedSemaphore<string>(2, { maxWaiting: 10 });
is<Promise<number[]>>()(tenants.wrap(report, { key: ({ tenant }) => tenant })(call, [1]));
// @ts-expect-error a keyed limit needs a key
tenants.wrap(report, {});
// @ts-expect-error its keys are strings
tenants.wrap(report, { key: (_, rows) => rows });
