/** What the thread was running when the inspector interrupted it. */
import { framesAbove, usersPart, type Stack, type StackFrame } from '../stacks/frames.js';
import { stackReader } from '../stacks/probe.js';

const DEPTH = 60;

export interface Interrupted {
  /** Empty if the thread was idle. */
  readonly frames: StackFrame[];
  /** The frames inside the innermost of users' code. */
  readonly inner: StackFrame[];
  readonly stack: Stack;
}

/** Call it in code that the inspector has evaluated. */
export function interruptedCode(): Interrupted {
  const all = Object.isFrozen(Error)
    ? stackReader.framesHere()
    : framesAbove(interruptedCode, DEPTH);
  // The evaluated text lies in no file. Above it is only the way here.
  const frames = all.slice(all.findIndex(({ author }) => author === 'engine') + 1);
  const user = frames.findIndex(({ author }) => author === 'user');
  return { frames, inner: user < 0 ? frames : frames.slice(0, user), stack: usersPart(frames) };
}
