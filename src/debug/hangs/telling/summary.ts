/** Turns what was read in a thread into the lists that users get. */
import { packageOf } from '../../../core/stack.js';
import { toJson } from '../../analysis/report.js';
import { groupsOf, shownFrames, withoutColumn } from '../../format.js';
import type { Stack } from '../../stacks/frames.js';
import { nodeWaitOf } from '../../tracking/following/origins.js';
import type { Frame } from '../../types.js';
import type { Reading, Resource } from '../reading/types.js';
import type { AsyncStack, AsyncStacks, KeepAlive } from '../types.js';
import { estimateCalls, type Calls } from './estimate.js';
import { keyOf, usersFrames, withRoles, type CallsWithRoles } from './roles.js';
import { SourceMaps } from './source-maps.js';

export const MOST_FRAMES = 6;
const MOST_STACKS = 200;

export interface SummaryOptions {
  /** From a heap snapshot. Without them, the calls are estimated from the reading. */
  readonly calls?: Calls[] | undefined;
  /** Leaves out the calls that a healthy program may leave suspended. */
  readonly skipsExcused?: boolean;
  /** Leaves out the calls that have resumed more lately. */
  readonly leastMs?: number | undefined;
}

export function withSourceMaps(reading: Reading, maps = new SourceMaps()): Reading {
  const { chains, parties, resources, gaps } = reading;
  return {
    chains: chains.map((chain) => ({ ...chain, frames: maps.stack(chain.frames) })),
    parties: parties.map((group) => ({ ...group, callers: maps.stack(group.callers) })),
    resources: resources.map((one) => ({ ...one, openedAt: maps.stack(one.openedAt) })),
    gaps,
  };
}

/** The user's frames, or else those of libraries, or else Node's. */
export function linesOf(frames: Stack): Frame[] {
  const levels = ['user', 'library', 'waitwise', 'node'];
  const best = levels.map((level) => frames.filter(({ author }) => author === level));
  const shown = shownFrames(best.find((found) => found.length > 0) ?? [], MOST_FRAMES);
  return shown.map(({ site, name }) => ({ site, function: name }));
}

/** What the user's innermost line has called. */
function calleeOf(frames: Stack): string | undefined {
  const inner = frames.slice(
    0,
    Math.max(
      0,
      frames.findIndex(({ author }) => author === 'user'),
    ),
  );
  const callee = inner.findLast(({ author }) => author === 'library' || author === 'node');
  if (callee?.author === 'node')
    return /undici|web/.test(callee.site) && !/streams/.test(callee.site)
      ? 'fetch'
      : (nodeWaitOf(callee) ?? callee.site);
  return callee && packageOf(callee.site);
}

function lineOf({ site }: Frame): string {
  return withoutColumn(site);
}

function toStacks(all: CallsWithRoles[]): AsyncStack[] {
  const stacks = all.map(({ frames, count, isExact, holds, waitsFor, ms }): AsyncStack => {
    const waitsIn = waitsFor === undefined ? calleeOf(frames) : undefined;
    return { count, isExact, frames: linesOf(frames), waitsIn, holds, waitsFor, ms };
  });
  const groups = groupsOf(stacks, ({ frames, holds, waitsFor }) =>
    JSON.stringify([frames.map(lineOf), holds, waitsFor]),
  );
  const merged = groups.map((group) =>
    group.reduce((sum, one) => ({
      ...sum,
      count: sum.count + one.count,
      isExact: sum.isExact && one.isExact,
      ms: sum.ms === undefined ? one.ms : Math.max(sum.ms, one.ms ?? 0),
    })),
  );
  // A holder is likelier to be the cause than those who wait behind it.
  const rank = ({ holds, waitsFor }: AsyncStack): number => (holds ? 0 : waitsFor ? 1 : 2);
  merged.sort((a, b) => rank(a) - rank(b) || b.count - a.count);
  return merged.filter(({ frames }) => frames.length > 0);
}

function toKeepAlives(resources: Resource[]): KeepAlive[] {
  const all = resources.map(({ what, openedAt }) => {
    const isOutsideNode = openedAt.some(({ author }) => author === 'user' || author === 'library');
    return { what, frames: isOutsideNode ? linesOf(openedAt).slice(0, 3) : undefined };
  });
  const groups = groupsOf(all, ({ what, frames }) => JSON.stringify([what, frames?.map(lineOf)]));
  return groups.map((group) => ({ ...group[0], count: group.length }));
}

/** Node's loader waits for every module with a top-level `await`, which tells nothing more. */
function isLoader(frames: Stack): boolean {
  return frames.every(({ site }) => /^node:internal\/(modules|main|process)\//.test(site));
}

/** The source maps of `reading` must be applied. */
export function summarize(reading: Reading, options: SummaryOptions = {}): AsyncStacks {
  const { chains, parties, resources } = reading;
  const { calls = estimateCalls(chains), skipsExcused = false, leastMs } = options;
  const excused = [
    ...chains.flatMap((chain) => (chain.isExcused ? keyOf(chain.frames) : [])),
    ...parties.flatMap((group) => (group.isExcused ? keyOf(group.callers) : [])),
  ];
  const wanted = withRoles(calls, parties).filter(({ frames, ms = 0 }) => {
    const key = keyOf(frames);
    return ms >= (leastMs ?? 0) && !(skipsExcused && excused.some((one) => one.endsWith(key)));
  });
  const lists = {
    stacks: toStacks(wanted.filter(({ frames }) => usersFrames(frames).length > 0)),
    otherStacks: toStacks(
      wanted.filter(({ frames }) => usersFrames(frames).length === 0 && !isLoader(frames)),
    ),
    keptAliveBy: toKeepAlives(resources),
  };
  const cut = Object.values(lists).reduce((sum, list) => sum + list.splice(MOST_STACKS).length, 0);
  const gaps = [...reading.gaps, ...(cut > 0 ? [`${cut} more entries were left out.`] : [])];
  return toJson({ ...lists, gaps });
}
