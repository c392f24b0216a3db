// Uses p-limit 2, 3 and 7 through real dependents. With `stall`, each of them waits for ever.
import { createRequire } from 'node:module';
import findUp from 'find-up';
import pLocate4 from 'p-locate';
import pLocate7 from 'p-locate-7';

const besideFindUp = createRequire(createRequire(import.meta.url).resolve('find-up'));
const pLocate5 = createRequire(besideFindUp.resolve('locate-path'))('p-locate');

if (process.argv[2] === 'stall') {
  const never = () => new Promise(() => {});
  for (const locate of [pLocate4, pLocate5, pLocate7])
    void locate([1, 2], never, { concurrency: 1 });
} else {
  const isEven = async (n) => n % 2 === 0;
  const found = [await pLocate4([1, 2], isEven), await pLocate7([3, 4], isEven)];
  console.log(...found, (await findUp('package.json')) !== undefined);
}
