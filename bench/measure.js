// Measures one contender in one case, in a process of its own, and prints the figure.
import { AsyncLocalStorage } from 'node:async_hooks';
import { writeSync } from 'node:fs';

const [suite, index, contender, context] = process.argv.slice(2);
const measure = (await import(`./suites/${suite}.js`)).default[index].contenders[contender];
const figure = await (context === 'als' ? new AsyncLocalStorage().run({}, measure) : measure());
writeSync(1, String(figure));
process.exit();
