import { subjectPrototypes } from '../../../core/observer.js';
import { currentAwaitTracker } from './await-tracker.js';
import { ThreadReader } from './thread-reader.js';
import type { Reading } from './types.js';

/** Reads this thread in one pause, with what `trackAwaits` has kept if that is on. */
export function readThreadNow(): Reading {
  const tracker = currentAwaitTracker();
  const reader = new ThreadReader({
    subjectPrototypes: subjectPrototypes(),
    tracker,
    openings: tracker?.openings,
  });
  reader.step(Infinity);
  return reader.reading();
}
