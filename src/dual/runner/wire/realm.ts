/** For code that runs in a sandbox with globals of its own, as under Jest. */
import { builtin } from '../../../core/node.js';

/** `structuredClone`, which jsdom lacks. */
export function cloneOf<T>(value: T): T {
  if (globalThis.structuredClone !== undefined) return structuredClone(value);
  const { MessageChannel, receiveMessageOnPort } = builtin('worker_threads');
  const { port1, port2 } = new MessageChannel();
  try {
    port1.postMessage(value);
    return receiveMessageOnPort(port2)!.message as T;
  } finally {
    port1.close();
  }
}

const OF_THE_LANGUAGE =
  /^(Object|Array|Map|Set|Date|RegExp|ArrayBuffer|DataView|(Big)?(Ui|I)nt\d+(Clamped)?Array|Float\d+Array)$/;

/** Gives a clone that Node has made outside the sandbox the prototypes that `instanceof` here expects. */
export function adopt(root: object): void {
  const values = new Set<unknown>([root]);
  for (const value of values) {
    if (typeof value !== 'object' || value === null) continue;
    const name = (value.constructor as Function | undefined)?.name ?? '';
    const tag = Object.prototype.toString.call(value).slice(8, -1);
    // By its tag a BlockList is an object, and an object may have a field named `constructor`.
    const isHost = tag === 'Object' && name !== tag && !Object.hasOwn(value, 'constructor');
    if (isHost || !OF_THE_LANGUAGE.test(tag)) continue;
    Object.setPrototypeOf(value, (Reflect.get(globalThis, tag) as Function).prototype as object);
    if (ArrayBuffer.isView(value)) values.add(value.buffer);
    else
      for (const child of value instanceof Map || value instanceof Set
        ? value
        : Object.values(value))
        values.add(child);
  }
}
