/** One item of a mapping while it runs, and the context that its function gets. */
import type { Span } from '../core/observer.js';
import { noop } from '../core/promises.js';
import { markAsContext } from '../core/waiting/call-context.js';
import { CancelScope } from '../core/waiting/cancel-scope.js';
import type { LineNode } from '../core/waiting/line.js';
import { checkGrant, type Grant } from '../primitives/limit-options.js';
import type { Pulled } from './source-reader.js';
import type { MapContext } from './types.js';

export class Context implements MapContext {
  readonly index: number;
  readonly #grant: Grant | undefined;
  #scope: CancelScope | undefined;

  constructor(index: number, scope: CancelScope | undefined, grant: Grant | undefined) {
    this.#grant = grant;
    this.index = index;
    this.#scope = scope;
  }

  static scopeOf(context: Context): CancelScope {
    return (context.#scope ??= new CancelScope());
  }

  get signal(): AbortSignal {
    checkGrant(this.#grant);
    return Context.scopeOf(this).signal;
  }
}
markAsContext(Context.prototype);

export class Running implements LineNode {
  prev: this | undefined = undefined;
  next: this | undefined = undefined;
  index = -1;
  span: Span | undefined = undefined;
  onEnd: () => void = noop;

  constructor(
    readonly context: Context,
    readonly pulled: Pulled,
  ) {}
}
