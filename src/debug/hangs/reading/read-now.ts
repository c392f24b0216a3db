import { subjectPrototypes } from '../../../core/observer.js';
import { currentAwaitTracker } from './await-tracker.js';
import { ThreadReader } from './thread-reader.js';
import type { Reading } from './types.js';

/** Reads this thread in one pause, with what `trackAwaits` has kept if that is on. Its ages are those at `asOf`. */
export function readThreadNow(asOf?: number): Reading {
  const tracker = currentAwaitTracker();
  const reader = new ThreadReader({
    subjectPrototypes: subjectPrototypes(),
    tracked: tracker?.read(asOf),
    openings: tracker?.openings,
  });
  reader.step(Infinity);
  return reader.reading();
}
