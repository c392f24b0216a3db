/**
 * Finds objects that exist, with no tracking beforehand. V8 collects garbage and walks its heap for that.
 *
 * One walk finds the objects that inherit from one prototype in one realm. To find several classes at once, their
 * prototypes are made to inherit from that one during the walk. No code runs meanwhile, so none can notice.
 */
import { builtin } from '../../core/node.js';
import { prototypesOfUnobserved, type Subject } from '../../core/observer.js';
import { PROBE_CONTEXT } from './probe.js';

interface Reply {
  result?: { objectId: string };
  objects?: { objectId: string };
  internalProperties?: { name: string; value: { value?: { lineNumber?: number } } }[];
}

/** For an expression with `includeCommandLineAPI`. Before Node 20.16, only the inspector's `require` can do it. */
export const LOAD_BUILTIN = '(globalThis.process?.getBuiltinModule ?? require)';

/** The inspector names objects by ids, and can only reach what an expression can. So values pass through this. */
const SLOT = 'waitwise.search';
const SLOT_EXPRESSION = `${LOAD_BUILTIN}('node:inspector')[Symbol.for('${SLOT}')]`;

/** A session within the thread. It answers before `post` returns. */
class LocalSession {
  readonly #session = new (builtin('inspector').Session)();
  readonly #slot: { value: unknown } = { value: undefined };
  readonly #contextId: number | undefined;

  /** Gives undefined where there is no inspector, as in a browser or under `--permission`. */
  static use<T>(contextId: number | undefined, act: (session: LocalSession) => T): T | undefined {
    try {
      return new LocalSession(contextId).#run(act);
    } catch {
      return undefined;
    }
  }

  private constructor(contextId: number | undefined) {
    this.#contextId = contextId;
  }

  post(method: string, params: object = {}): Reply {
    let reply: Reply = {};
    this.#session.post(method, params, (_error, value) => (reply = value ?? {}));
    return reply;
  }

  evaluate(expression: string): string | undefined {
    const options = { contextId: this.#contextId, includeCommandLineAPI: true, silent: true };
    return this.post('Runtime.evaluate', { expression, ...options }).result?.objectId;
  }

  idOf(value: object): string | undefined {
    this.#slot.value = value;
    return this.evaluate(`${SLOT_EXPRESSION}.value`);
  }

  valueOf(objectId: string | undefined): unknown {
    this.#slot.value = undefined;
    this.post('Runtime.callFunctionOn', {
      objectId,
      functionDeclaration: 'function (slot) { slot.value = this; }',
      arguments: [{ objectId: this.evaluate(SLOT_EXPRESSION) }],
    });
    return this.#slot.value;
  }

  /** The ids of the `vm` contexts, oldest first. */
  otherRealms(): number[] {
    const ids: number[] = [];
    this.#session.on('Runtime.executionContextCreated', ({ params: { context } }) => {
      const isDefault = (context.auxData as { isDefault?: boolean } | undefined)?.isDefault;
      if (!isDefault && context.name !== PROBE_CONTEXT) ids.push(context.id);
    });
    this.post('Runtime.enable');
    return ids;
  }

  /** The objects that inherit from `ancestor`, or from one of `prototypes`. */
  heirsOf(ancestor: object, prototypes: readonly object[]): object[] {
    const prototypeObjectId = this.idOf(ancestor);
    const parents = prototypes.map((prototype) => Object.getPrototypeOf(prototype) as object);
    let objectId: string | undefined;
    try {
      for (const prototype of prototypes) Reflect.setPrototypeOf(prototype, ancestor);
      objectId = this.post('Runtime.queryObjects', { prototypeObjectId }).objects?.objectId;
    } finally {
      prototypes.forEach((prototype, n) => Reflect.setPrototypeOf(prototype, parents[n]!));
    }
    return this.valueOf(objectId) as object[];
  }

  #run<T>(act: (session: LocalSession) => T): T {
    this.#session.connect();
    Reflect.set(builtin('inspector'), Symbol.for(SLOT), this.#slot);
    try {
      return act(this);
    } finally {
      this.#session.disconnect();
      Reflect.deleteProperty(builtin('inspector'), Symbol.for(SLOT));
    }
  }
}

export function isHeirOf(prototypes: readonly object[], value: object): boolean {
  return prototypes.some((prototype) => Object.prototype.isPrototypeOf.call(prototype, value));
}

/** The ids of the realms beside the thread's main one, oldest first. Jest, for one, runs tests in them. */
export function otherRealms(): number[] {
  return LocalSession.use(undefined, (session) => session.otherRealms()) ?? [];
}

/**
 * The instances of `prototypes` in one realm, and with `withPromises` its promises too. The list may also hold
 * the prototypes themselves. Undefined where the heap cannot be searched.
 */
export function searchHeap(
  prototypes: readonly object[],
  withPromises = false,
  realm?: number,
): object[] | undefined {
  return LocalSession.use(realm, (session) => {
    // A program may have replaced the global `Promise`.
    const promise = withPromises && session.valueOf(session.evaluate('(async () => {})()'));
    return session.heirsOf(promise ? (Object.getPrototypeOf(promise) as object) : {}, prototypes);
  });
}

/** The line on which each function begins, where V8 knows it. */
export function firstLinesOf(functions: readonly object[]): (number | undefined)[] {
  const lineOf = (session: LocalSession, fn: object): number | undefined => {
    const params = { objectId: session.idOf(fn), ownProperties: true };
    const { internalProperties = [] } = session.post('Runtime.getProperties', params);
    const location = internalProperties.find(({ name }) => name === '[[FunctionLocation]]');
    const index = location?.value.value?.lineNumber;
    return index === undefined ? undefined : index + 1;
  };
  if (functions.length === 0) return [];
  return LocalSession.use(undefined, (session) => functions.map((fn) => lineOf(session, fn))) ?? [];
}

export function isInUse(subject: Subject): boolean {
  const { holding, waiting, size } = subject.describe();
  return Boolean(holding || waiting || size);
}

/** The primitives that the observer may not know. */
export function findSubjects(): Subject[] {
  const prototypes = prototypesOfUnobserved();
  const found = prototypes.length === 0 ? [] : (searchHeap(prototypes) ?? []);
  return found.filter((one): one is Subject => isHeirOf(prototypes, one));
}
