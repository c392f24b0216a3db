/** Adds the async stacks to the error of a Vitest test that times out. */
import { currentAwaitTracker, trackAwaits } from './reading/await-tracker.js';
import { readThreadNow } from './reading/read-now.js';
import { summarize, withSourceMaps } from './telling/summary.js';
import { stacksText } from './telling/text.js';

interface TestContext {
  /** Vitest has it since 3.2, and aborts it with the error of the timeout. */
  readonly signal?: AbortSignal;
  readonly task: { readonly result?: { readonly errors?: readonly unknown[] } };
  onTestFinished(listener: () => void): void;
}

interface Hooks {
  beforeEach(hook: (context: TestContext) => void): void;
  afterAll(hook: () => void): void;
}

const MARK = '\n\nwaitwise: ';

/** Returns whether it is the error of a timeout. */
function explain(reason: unknown): boolean {
  const error = reason as Partial<Error> | undefined;
  const { message, stack } = error ?? {};
  if (typeof message !== 'string' || !/^(Test|Hook) timed out in/.test(message)) return false;
  if (message.includes(MARK)) return true;
  const report = summarize(withSourceMaps(readThreadNow()));
  const explained = `${message}\n\n${stacksText({ ...report, otherStacks: [] }, 'at the timeout').join('\n')}`;
  // Some reporters print the stack in place of the message.
  const frames = /^\s+at .*/ms.exec(stack ?? '')?.[0] ?? '';
  Object.assign(error!, { message: explained, stack: `Error: ${explained}\n${frames}` });
  return true;
}

export function explainTimeouts({ beforeEach, afterAll }: Hooks): void {
  let running = 0;
  let hasTimedOut = false;
  afterAll(trackAwaits());
  beforeEach(({ signal, task, onTestFinished }) => {
    // What a test that timed out has left must not show in the errors of later tests.
    if (running++ === 0 && hasTimedOut) {
      currentAwaitTracker()?.forget();
      hasTimedOut = false;
    }
    // The abort comes before the test's own clean-up, which may end the waits.
    signal?.addEventListener('abort', () => explain(signal.reason));
    onTestFinished(() => {
      running--;
      for (const error of task.result?.errors ?? []) hasTimedOut = explain(error) || hasTimedOut;
    });
  });
}
