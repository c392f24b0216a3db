import { Subject } from '../../core/observer.js';

/** A dual function has no state to show, so reports list it only while a call runs. */
export function subjectFor(kind: string, name?: string): Subject {
  return new Subject(kind, name || undefined, () => ({}), { transient: true, isFunction: true });
}
