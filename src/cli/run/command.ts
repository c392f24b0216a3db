/** The command line of `waitwise run`. */
import { constants } from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { noop } from '../../core/promises.js';
import { hasColour, millisecondsIn, orUsage, usage } from '../arguments.js';
import { Job, type Ending } from './job.js';
import { ORDERS_VARIABLE, POLL_MS, type Orders } from './mailbox.js';
import { Reporter } from './reporter.js';

const OPTIONS = { after: { type: 'string' }, all: { type: 'boolean' } } as const;
/** npm and `timeout` pass on a signal that this process has also got itself. A repeat this soon is that echo. */
const ECHO_MS = 250;

/** Our options end at `--`, or at the first other word, as npx takes the `--` away. */
function split(args: string[]): [own: string[], command: string[]] {
  const at = args.findIndex(
    (word, n) => word === '--' || (!word.startsWith('-') && args[n - 1] !== '--after'),
  );
  if (at < 0) return [args, []];
  return [args.slice(0, at), args.slice(args[at] === '--' ? at + 1 : at)];
}

function environmentFor(orders: Orders): NodeJS.ProcessEnv {
  const preload = fileURLToPath(new URL('hangs/preload.cjs', import.meta.url)).replace(
    /["\\]/g,
    '\\$&',
  );
  const NODE_OPTIONS = `--require "${preload}" ${process.env.NODE_OPTIONS ?? ''}`.trim();
  return { ...process.env, NODE_OPTIONS, [ORDERS_VARIABLE]: JSON.stringify(orders) };
}

/** The first Ctrl-C or SIGTERM gets a report before it is passed on. A second Ctrl-C does not wait for it. */
function reportOnSignals(job: Job, reporter: Reporter): () => Promise<void> | undefined {
  const impatience = new AbortController();
  let reported: Promise<void> | undefined;
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    let lastAt = -Infinity;
    process.on(signal, () => {
      if (performance.now() - lastAt < ECHO_MS) return;
      lastAt = performance.now();
      if (reported !== undefined && signal === 'SIGINT') impatience.abort();
      reported ??= reporter.askAll(impatience.signal).catch(noop);
      void reported.then(() => job.pass(signal));
    });
  }
  return () => (impatience.abort(), reported);
}

/** Ends this process as the command has ended, so that a shell sees no difference. */
function exitCodeFor(ending: Ending): number {
  if (typeof ending === 'number') return ending;
  process.removeAllListeners(ending);
  // Node would open its inspector on this one.
  if (ending !== 'SIGUSR1') process.kill(process.pid, ending);
  return 128 + constants.signals[ending];
}

export async function runCommand(args: string[]): Promise<number> {
  const [own, [program, ...rest]] = split(args);
  const { values } = orUsage(() => parseArgs({ args: own, options: OPTIONS }));
  if (!program) throw usage('give a command to run, as in: waitwise run -- npm test');
  const afterMs = values.after === undefined ? undefined : millisecondsIn('--after', values.after);
  const reporter = new Reporter(afterMs, {
    showsOthers: values.all === true,
    hasColour: hasColour(2),
  });
  const poller = setInterval(() => reporter.readLetters(), POLL_MS);
  let ending: Ending;
  try {
    const job = new Job([program, ...rest], environmentFor({ folder: reporter.folder, afterMs }));
    ending = await job.ended.finally(reportOnSignals(job, reporter));
  } finally {
    clearInterval(poller);
    reporter.close();
  }
  return exitCodeFor(ending);
}
