// A program that uses dual.inline, for each tool that can build it. `header` is its first line.
export const inlineApp = (header, type = '') => `${header}
const double = dual({ sync: (n${type}) => n * 2, async: async (n${type}) => n * 2 });
const work = dual.inline(async function named(n${type}) {
  if (n === 0) throw new Error('line 4');
  if (n === 1) await Promise.resolve('line 5');
  return (await double(n)) ? 'größe ' + (await Promise.all([n].map(async (x) => double(x)))) : 'no';
});
export const below = () => new Error('line 8');
const caught = (call${type && ': any'}) => { try { call() } catch (error) { return error } };
const lineOf = (error${type && ': any'}) => /app\\.\\w+:(\\d+)/.exec(error.stack)?.[1];
export const report = async () => ({
  results: [work(2, { sync: true }), await work(2)],
  refusedAt: lineOf(caught(() => work.sync(1))),
  lines: [caught(() => work.sync(0)), await work(0).catch((error) => error), below()].map(lineOf),
});`;

export const IMPORT = `import { dual } from 'waitwise';`;
export const REPORT = { results: ['größe 4', 'größe 4'], refusedAt: '5', lines: ['4', '4', '8'] };

export const PRINT = '\nvoid report().then((found) => console.log(JSON.stringify(found)));';
export const REGISTER = ['--import', 'waitwise/register'];

/** The program as scripts that print their report, to be run with `REGISTER`. */
export const SCRIPTS = {
  'app.mjs': inlineApp(IMPORT) + PRINT,
  'app.mts': inlineApp(IMPORT, ': number') + PRINT,
  'app.cjs': inlineApp(`const { dual } = require('waitwise');`).replaceAll('export ', '') + PRINT,
};
