/** Reads who awaits the waiters and holders of our own primitives. It needs no debugging. */
import { builtin } from '../../../core/node.js';
import type { Subject } from '../../../core/observer.js';
import { functionName, groupsOf, title } from '../../format.js';
import type { Stack } from '../../stacks/frames.js';
import { firstLinesOf } from '../../stacks/heap-search.js';
import { Chains } from './chains.js';
import type { FunctionMarks, PartyGroup } from './types.js';

/** As many as a snapshot lists for each primitive. */
const MOST_PLACES = 10;
/** A longer line is sampled: about this many waiters are read, and each stands for the waiters up to the next sample. */
const MOST_WAITERS = 5000;
const MOST_FUNCTIONS = 500;

interface Member {
  readonly subject: Subject;
  readonly role: PartyGroup['role'];
  readonly place: number;
  readonly standsFor: number;
  /** Its promise, or the function that resolves that. */
  readonly awaited: object | undefined;
  readonly fn: unknown;
  readonly isExcused: boolean;
}

function sourceOf(fn: unknown): string {
  return typeof fn === 'function' ? Function.prototype.toString.call(fn) : '';
}

function membersOf(subject: Subject): Member[] {
  const { running, fn } = subject.traits;
  const { holding = 0, shared } = subject.describe();
  const holders =
    running?.() ?? Array.from({ length: fn && !shared ? holding : 0 }, () => ({ fn }));
  const waiters = subject.lines.flatMap((line) => [...line.earlierWaiters()]);
  const stride = Math.ceil(waiters.length / MOST_WAITERS);
  return [
    ...holders.map((holder, place): Member => {
      const awaited = 'promise' in holder ? holder.promise : undefined;
      return {
        subject,
        role: 'holder',
        place,
        standsFor: 1,
        awaited,
        fn: holder.fn,
        isExcused: false,
      };
    }),
    ...waiters.flatMap(({ resolve, expected, purpose }, place): Member[] => {
      if (place >= MOST_PLACES && (place - MOST_PLACES) % stride !== 0) return [];
      const standsFor = place < MOST_PLACES ? 1 : Math.min(stride, waiters.length - place);
      const isExcused = expected || purpose.idle === true;
      return [
        { subject, role: 'waiter', place, standsFor, awaited: resolve, fn: undefined, isExcused },
      ];
    }),
  ];
}

function marksOf(fn: unknown, firstLine: number | undefined): FunctionMarks {
  const name = functionName(fn)?.replace(/^bound /, '');
  const source = sourceOf(fn);
  const hasFrame = builtin('util').types.isAsyncFunction(fn) || source.includes('[native code]');
  const calls = [...source.matchAll(/([\w$#]+)\(/g)];
  return { name, firstLine, callees: hasFrame ? undefined : calls.map(([, callee]) => callee!) };
}

export class Parties {
  readonly #members: Member[];
  readonly #callers = new Chains();
  /** For each member that has been read, the index of its callers. */
  readonly #read: number[] = [];

  constructor(subjects: Subject[]) {
    this.#members = subjects.flatMap(membersOf);
  }

  get unread(): number {
    return this.#members.length - this.#read.length;
  }

  /** Yields `count` promises at a time, and gets their frames. */
  *read(count: number): Generator<object[], void, Stack[]> {
    while (this.unread > 0) {
      const members = this.#members.slice(this.#read.length, this.#read.length + count);
      const found = (yield members.flatMap(({ awaited }) => awaited ?? [])).values();
      for (const { awaited } of members)
        this.#read.push(this.#callers.add(awaited ? (found.next().value as Stack) : []));
    }
  }

  groups(idOf?: (subject: Subject) => number | undefined): PartyGroup[] {
    const members = this.#read.map((chain, n) => ({ chain, member: this.#members[n]! }));
    const groups = groupsOf(members, ({ member }) => member.subject).flatMap((own) =>
      groupsOf(own, ({ chain, member: { role, isExcused, fn } }) =>
        [chain, role, isExcused, sourceOf(fn)].join(),
      ),
    );
    const functions = [...new Set(groups.map(([{ member }]) => member.fn))]
      .filter((fn) => typeof fn === 'function')
      .slice(0, MOST_FUNCTIONS);
    const lines = new Map<unknown, number | undefined>(
      firstLinesOf(functions).map((line, n) => [functions[n], line]),
    );
    return groups.map((group) => {
      const [{ chain, member }] = group;
      const { subject, role, fn, isExcused } = member;
      return {
        role,
        primitive: title({ kind: subject.kind, name: subject.name ?? null }),
        primitiveId: idOf?.(subject),
        places: group.map((one) => one.member.place).filter((place) => place < MOST_PLACES),
        count: group.reduce((sum, one) => sum + one.member.standsFor, 0),
        isSample: group.some((one) => one.member.standsFor > 1),
        callers: this.#callers.all[chain]?.frames ?? [],
        fn: fn ? marksOf(fn, lines.get(fn)) : undefined,
        isExcused,
      };
    });
  }
}
