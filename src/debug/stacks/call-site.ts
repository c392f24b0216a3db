/**
 * Where a call was made. Taking a stack is one cost, and reading its frames is about as much again. Most calls
 * end before anybody asks, so the frames are read only on demand.
 *
 * Until then, V8 keeps each frame's function and `this` alive. Whoever keeps a call site for long must read it.
 */
import { framesLater, NO_STACK, usersPart, type Caller, type Stack } from './frames.js';

/** Each call site that stands in for another makes a chain longer. Reading one cuts the chain. */
const LONGEST_CHAIN = 8;

export class CallSite {
  #stack = NO_STACK;
  #frames: ReturnType<typeof framesLater> | undefined;
  #fallback: CallSite | undefined;
  #chainLength = 0;

  /** Takes the stack above the call of `below`. Without that, it has no frames. */
  constructor(below?: Caller) {
    this.#frames = below && framesLater(below);
  }

  /** Falls back on `other`, if this call site has no frame of the user's. */
  or(other: CallSite): CallSite {
    if (this.#frames === undefined) return this.#stack.length > 0 ? this : other;
    if (other.#chainLength >= LONGEST_CHAIN) other.read();
    this.#fallback = other;
    this.#chainLength = other.#chainLength + 1;
    return this;
  }

  read(): Stack {
    if (this.#frames === undefined) return this.#stack;
    const own = usersPart(this.#frames());
    this.#stack = own.length > 0 ? own : (this.#fallback?.read() ?? own);
    this.#frames = this.#fallback = undefined;
    this.#chainLength = 0;
    return this.#stack;
  }
}

export const NO_CALL_SITE = /* @__PURE__ */ new CallSite();
