/** The command line of `waitwise`. */
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { messageOf } from '../core/errors.js';
import { plain, quote } from '../core/text.js';
import { toMermaid } from '../debug/output/render-mermaid.js';
import { closeWhenItOpens } from './attach.js';
import { EXIT_CODES, Failure } from './failure.js';
import { inspect } from './inspect.js';
import { render } from './render.js';
import { Target } from './target.js';

const HELP = `Usage: waitwise inspect PID [options]

Shows what a running Node process waits for: each primitive in use, the stuck ones first, the line
that blocks its event loop, and what keeps it alive. It need not have been started with debugging.

  --for SECONDS  Turn debugging on for that long, and show what it finds, with lines
  --trace FILE   Write a timeline of that time for Perfetto; without --for, of 5 seconds
  --json         Print the report as JSON
  --mermaid      Print who waits for whom as a Mermaid diagram
  --port N       The port of its inspector, if its flags do not tell; the default is 9229
  --help         Show this

It opens the inspector of that process with SIGUSR1, on loopback only, and closes it again. While it is
open, any user of this machine can run code in that process. The process pauses while its heap is
searched. It works on Linux, for processes that you may signal.

Exit codes: 1 other failure, 2 bad arguments, 3 wrong process, 4 no waitwise there, 5 port taken,
6 SIGUSR1 disabled, 7 inspector not on loopback, 8 no answer, 130 interrupted.`;

const OPTIONS = {
  for: { type: 'string' },
  trace: { type: 'string' },
  port: { type: 'string' },
  json: { type: 'boolean' },
  mermaid: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
} as const;

function usage(problem: string): Failure {
  return new Failure('usage', `${problem}. See waitwise --help.`);
}

function orUsage<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw usage(messageOf(error));
  }
}

function numberIn(what: string, text: string | undefined, form: RegExp, most: number): number {
  if (form.test(text ?? '') && Number(text) > 0 && Number(text) <= most) return Number(text);
  throw usage(
    `${what} must be a number above 0 and up to ${most}, got ${text === undefined ? 'nothing' : quote(text)}`,
  );
}

async function run(args: string[], signal: AbortSignal): Promise<string | undefined> {
  const { values, positionals } = orUsage(() =>
    parseArgs({ args, options: OPTIONS, allowPositionals: true }),
  );
  const [command, pidText, ...rest] = positionals;
  if (values.help || args.length === 0) return HELP;
  if (command !== 'inspect' && command !== 'close-when-it-opens')
    throw usage(`there is no command ${quote(command ?? '')}`);
  const pid = numberIn('PID', pidText, /^\d+$/, 2 ** 31 - 1);
  if (command !== 'inspect')
    return void (await closeWhenItOpens(new Target(pid), Number(rest[0]), rest.slice(1)));
  if (rest.length > 0 || (values.json && values.mermaid))
    throw usage('give one PID, and at most one of --json and --mermaid');
  const port =
    values.port === undefined ? undefined : numberIn('--port', values.port, /^\d+$/, 65_535);
  const seconds = values.for ?? (values.trace === undefined ? undefined : '5');
  const watchMs =
    seconds === undefined ? 0 : 1000 * numberIn('--for', seconds, /^\d*\.?\d+$/, 86_400);
  const target = new Target(pid);
  // Before the wait, so that a bad path costs none. An older trace stays until there is a new one.
  if (values.trace !== undefined) orUsage(() => closeSync(openSync(values.trace!, 'a')));

  const { trace, ...report } = await inspect(target, {
    port,
    watchMs,
    wantsTrace: values.trace !== undefined,
    signal,
  });
  if (values.trace !== undefined)
    writeFileSync(values.trace, JSON.stringify(trace ?? { traceEvents: [] }));
  return values.json
    ? JSON.stringify(report, null, 2)
    : values.mermaid
      ? toMermaid(report)
      : render(report, watchMs > 0);
}

/** Returns the exit code. */
export async function main(args: string[]): Promise<number> {
  const controller = new AbortController();
  // They only abort, so that the inspector is closed first. The command that waits for a late one just ends.
  for (const signal of args[0] === 'inspect' ? ['SIGINT', 'SIGTERM', 'SIGHUP'] : [])
    process.on(signal, () => controller.abort(new Failure('interrupted', 'interrupted.')));
  try {
    const output = await run(args, controller.signal);
    if (output !== undefined) console.log(output);
    return 0;
  } catch (thrown) {
    const error: unknown = controller.signal.aborted ? controller.signal.reason : thrown;
    console.error(`waitwise: ${plain(messageOf(error))}`);
    return error instanceof Failure ? error.exitCode : EXIT_CODES.unexpected;
  }
}
