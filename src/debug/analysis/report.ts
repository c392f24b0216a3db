/** Turns what the tracker knows into plain JSON of bounded size. */
import type { PrimitiveRecord, SpanRecord } from '../tracking/records.js';
import type { Party, PrimitiveReport } from '../types.js';

const MOST_LISTED = 10;

/** Drops what is undefined, and spells `Infinity`, which JSON would turn into null. */
export function toJson<T>(value: T): T {
  return JSON.parse(
    JSON.stringify(value, (_key, part: unknown) =>
      part === Infinity || part === -Infinity ? String(part) : part,
    ),
  ) as T;
}

export function list(spans: Iterable<SpanRecord>, time: number): Party[] {
  const parties: Party[] = [];
  for (const { site, since, weight, awaits, args, isLeaked, phase } of spans) {
    if (parties.length === MOST_LISTED) break;
    parties.push({
      site,
      ms: Math.round(time - since),
      weight: weight === 1 ? undefined : weight,
      awaits: phase === 'waiting' ? awaits : undefined,
      args,
      leaked: isLeaked || undefined,
    });
  }
  return parties;
}

export function reportOn(primitive: PrimitiveRecord, time: number): PrimitiveReport {
  const { kind, name, createdAt, holds, waits } = primitive;
  const { excused: _excused, shared: _shared, ...state } = primitive.facts();
  const holders = list(holds, time);
  const waiters = list(waits, time);
  return toJson({
    kind,
    name,
    createdAt,
    state,
    holding: holds.size,
    waiting: waits.size,
    oldestWaitMs: waiters[0]?.ms ?? 0,
    holders,
    moreHolders: holds.size - holders.length,
    waiters,
    moreWaiters: waits.size - waiters.length,
  });
}
