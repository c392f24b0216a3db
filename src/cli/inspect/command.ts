/** The command line of `waitwise inspect`. */
import { setMaxListeners } from 'node:events';
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { toMermaid } from '../../debug/output/render-mermaid.js';
import { hasColour, millisecondsIn, numberIn, orUsage, usage } from '../arguments.js';
import { Failure } from '../failure.js';
import { nodeChildrenOf, spellChildren, targetOf } from '../process/find.js';
import type { Target } from '../process/target.js';
import { inspect, type InspectOptions } from './inspect.js';
import { render } from './render.js';
import type { ProcessReport } from './report.js';

const OPTIONS = {
  all: { type: 'boolean' },
  deep: { type: 'boolean' },
  for: { type: 'string' },
  trace: { type: 'string' },
  port: { type: 'string' },
  json: { type: 'boolean' },
  mermaid: { type: 'boolean' },
} as const;

async function inspectUntilInterrupted(
  target: Target,
  options: Omit<InspectOptions, 'signal'>,
): Promise<ProcessReport> {
  const interruption = new AbortController();
  const { signal } = interruption;
  setMaxListeners(0, signal);
  // These signals only abort the command, so that it closes the inspector before it exits.
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'])
    process.on(name, () => interruption.abort(new Failure('interrupted', 'interrupted.')));
  try {
    return await inspect(target, { ...options, signal });
  } catch (error) {
    signal.throwIfAborted();
    // The PID is often that of a wrapper, such as npm or a shell.
    const children = error instanceof Failure ? nodeChildrenOf(target) : [];
    if (children.length > 0) (error as Failure).message += ` ${spellChildren(children)}.`;
    throw error;
  }
}

export async function inspectCommand(args: string[]): Promise<number> {
  const { values, positionals } = orUsage(() =>
    parseArgs({ args, options: OPTIONS, allowPositionals: true }),
  );
  const pid = numberIn('PID', positionals[0], /^\d+$/, 2 ** 31 - 1);
  if (positionals.length > 1 || (values.json && values.mermaid))
    throw usage('give one PID, and at most one of --json and --mermaid');
  const port =
    values.port === undefined ? undefined : numberIn('--port', values.port, /^\d+$/, 65_535);
  const wantsTrace = values.trace !== undefined;
  const seconds = values.for ?? (wantsTrace ? '5' : undefined);
  const watchMs = seconds === undefined ? 0 : millisecondsIn('--for', seconds);
  const target = targetOf(pid);
  // Before the wait, so that a bad path costs none. An older trace stays until there is a new one.
  if (wantsTrace && target.isRunning) orUsage(() => closeSync(openSync(values.trace!, 'a')));

  const isDeep = values.deep === true;
  const { trace, ...report } = await inspectUntilInterrupted(target, {
    port,
    watchMs,
    wantsTrace,
    isDeep,
  });
  if (wantsTrace) writeFileSync(values.trace!, JSON.stringify(trace ?? { traceEvents: [] }));
  if (values.json) console.log(JSON.stringify(report, null, 2));
  else if (values.mermaid) console.log(toMermaid(report));
  else
    console.log(
      render(report, {
        hasWatched: watchMs > 0,
        isDeep,
        showsOthers: values.all === true,
        hasColour: hasColour(1),
      }),
    );
  return 0;
}
