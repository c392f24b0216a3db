// The types as the dependents of p-limit 4 to 7 write them.
import pLimit, { limitFunction, type LimitFunction, type Options } from 'p-limit';

const options: Options = { concurrency: 1, rejectOnClear: true };
const limit: LimitFunction = pLimit(options);
export const lengths: number[] = await limit.map(['a'], (text) => text.length);
export const one: number = await limitFunction(async (n: number) => n, options)(1);
// @ts-expect-error The result has the wrong type.
export const wrong: string = await limit(() => 1);
