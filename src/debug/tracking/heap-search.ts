/** Finds the primitives that exist, with no tracking beforehand. V8 collects garbage and walks its heap for that. */
import { builtin } from '../../core/node.js';
import { prototypesOfUnobserved, type Subject } from '../../core/observer.js';

interface Reply {
  result?: { objectId: string };
  objects?: { objectId: string };
}

/** The inspector can only name what an expression can reach. */
const SLOT = 'waitwise.search';
const EXPRESSION = `process.getBuiltinModule('node:inspector')[Symbol.for('${SLOT}')]`;

function search(prototypes: object[]): Subject[] {
  const inspector = builtin('inspector');
  const session = new inspector.Session();
  const slot = { prototypes, found: [] as Subject[][] };
  // A session within the thread answers before `post` returns.
  const post = (method: string, params: object): Reply => {
    let reply: Reply = {};
    session.post(method, params, (_error, value) => (reply = value ?? {}));
    return reply;
  };
  Reflect.set(inspector, Symbol.for(SLOT), slot);
  session.connect();
  try {
    for (const n of prototypes.keys()) {
      const { result } = post('Runtime.evaluate', { expression: `${EXPRESSION}.prototypes[${n}]` });
      const { objects } = post('Runtime.queryObjects', { prototypeObjectId: result?.objectId });
      post('Runtime.callFunctionOn', {
        objectId: objects?.objectId,
        functionDeclaration: `function () { ${EXPRESSION}.found.push(this); }`,
      });
    }
  } finally {
    session.disconnect();
    Reflect.deleteProperty(inspector, Symbol.for(SLOT));
  }
  return slot.found.flat();
}

/** Those that the observer may not know. None where there is no inspector, as in a browser or under `--permission`. */
export function findSubjects(): Subject[] {
  const prototypes = prototypesOfUnobserved();
  try {
    return prototypes.length === 0 ? [] : search(prototypes);
  } catch {
    return [];
  }
}
