// The types as the dependents of p-limit 2 and 3 write them.
import pLimit3 = require('p-limit');
import pLimit2, { type Limit } from 'p-limit';

const [two, three]: [Limit, pLimit3.Limit] = [pLimit2(1), pLimit3(1)];
export const results: Promise<number>[] = [two(async () => 1), three((n: number) => n, 2)];
// @ts-expect-error The argument has the wrong type.
void three((n: number) => n, 'two');
