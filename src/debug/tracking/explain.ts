/** The lines that debugging adds to a `TimeoutError`. */
import type { TimeoutLines } from '../../core/errors.js';
import { spellStack } from '../format.js';
import type { Stack } from '../stacks/frames.js';
import type { PrimitiveRecord, SpanRecord } from './records.js';
import { Whereabouts } from './whereabouts.js';

/**
 * Timeouts come in floods, and a probe costs more than all the rest of a timeout. So a primitive is probed at most
 * this often.
 */
const PROBE_EVERY_MS = 250;

interface Probe {
  readonly holder: number;
  readonly at: number;
  readonly stack: Stack | undefined;
}

export class TimeoutExplainer {
  readonly #lastProbes = new WeakMap<PrimitiveRecord, Probe>();

  /** `primitives` are those that the caller may have waited for, the likeliest first. */
  explain(
    caller: Stack,
    primitives: PrimitiveRecord[],
    tracker: { showsAwaits: boolean; now(): number },
  ): TimeoutLines | undefined {
    const holder = primitives
      .find(({ holds, isFunction }) => holds.size > 0 && !isFunction)
      ?.holds.peek();
    const stacks: Record<keyof TimeoutLines, Stack | undefined> = {
      caller,
      holderBegan: holder?.stack,
      holderNow: holder && tracker.showsAwaits ? this.#placeOf(holder, tracker.now()) : undefined,
    };
    const known = Object.entries(stacks).flatMap(([name, stack]) =>
      stack?.length ? [[name, spellStack(stack)]] : [],
    );
    return known.length === 0 ? undefined : (Object.fromEntries(known) as TimeoutLines);
  }

  /**
   * Where the oldest holder is suspended. Undefined if another holder was the oldest a moment ago: holders then
   * change, and none is to blame.
   */
  #placeOf(holder: SpanRecord, time: number): Stack | undefined {
    const { primitive, order } = holder;
    let probe = this.#lastProbes.get(primitive);
    if (probe === undefined || time - probe.at >= PROBE_EVERY_MS) {
      probe = { holder: order, at: time, stack: new Whereabouts(holder).stacks[0] };
      this.#lastProbes.set(primitive, probe);
    }
    return probe.holder === order ? probe.stack : undefined;
  }
}
