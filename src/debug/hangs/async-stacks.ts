import { readThreadNow } from './reading/read-now.js';
import { summarize, withSourceMaps } from './telling/summary.js';
import { keptAliveText, stacksText } from './telling/text.js';
import type { AsyncStacks } from './types.js';

/**
 * Where the async functions of this thread wait, and what keeps the thread alive, as plain JSON. `message` has the
 * same in words. It searches the heap, which pauses the thread, and it needs Node.
 *
 * A function that awaits a promise which nothing can settle is garbage, and is found only after `trackAwaits()`.
 */
export async function asyncStacks(): Promise<AsyncStacks & { message: string }> {
  const report = summarize(withSourceMaps(readThreadNow()));
  const lines = [...stacksText(report, 'in this thread'), ...keptAliveText(report.keptAliveBy)];
  return { ...report, message: lines.join('\n') };
}
