/** The events of primitives that do move. */
import { plain } from '../../core/text.js';
import { duration, title } from '../format.js';
import type { PrimitiveRecord, SpanRecord } from '../tracking/records.js';
import { finding, load, type Finding, type Moment } from './events.js';
import { nameOf, reportOn } from './report.js';
import { holderRows, stackRow, waiterRows } from './rows.js';

/** `waits` belong to one primitive, oldest first. */
export function starved(waits: SpanRecord[], since: number, { time, graph }: Moment): Finding {
  const { primitive } = waits[0]!;
  const overtakenMs = Math.round(time - since);
  return finding(
    { event: 'starved', ...reportOn(primitive, time, graph), count: waits.length, overtakenMs },
    {
      headline: `${title(primitive)} moves, but a waiter has been overtaken for ${duration(overtakenMs)} ${load(primitive)}`,
      rows: [
        ...waiterRows(waits, time, graph),
        ...stackRow('overtaken by calls at', primitive.newestServed!.callSite.read()),
      ],
    },
  );
}

export interface Growth {
  length: number;
  inPerSecond: number;
  outPerSecond: number;
}

export function backlog(
  primitive: PrimitiveRecord,
  ms: number,
  growth: Growth,
  { time, graph }: Moment,
): Finding {
  const { length, inPerSecond, outPerSecond } = growth;
  const { items, waits } = primitive;
  return finding(
    { event: 'backlog', ...reportOn(primitive, time, graph), ...growth },
    {
      headline: `The line of ${title(primitive)} has grown for ${duration(ms)}, to ${length}: ${inPerSecond} a second come in, and ${outPerSecond} go out`,
      rows: items
        ? stackRow('items are put at', items.putAt.read())
        : waiterRows(waits, time, graph),
      advice: 'Serve it faster, or bound the line and make producers wait for room.',
    },
  );
}

/** `count` is how many callers have been turned away since the last report. */
export function refusing(whole: PrimitiveRecord, count: number, { time, graph }: Moment): Finding {
  const { lastCode: code, lastCall, lastBy: primitive } = whole.refusals!;
  const stack = lastCall.read();
  const why = code === 'QUEUE_FULL' ? 'its line was full' : 'Redis was down';
  return finding(
    { event: 'refusing', ...reportOn(primitive, time, graph), count, code, site: stack[0]?.site },
    {
      headline: `${title(whole)} has refused ${count === 1 ? 'a call' : `${count} calls`}, as ${why} ${load(primitive)}`,
      rows: [
        ...stackRow('the last came from', stack),
        ...holderRows([...primitive.holds], time, graph),
      ],
    },
  );
}

export function retrying(primitive: PrimitiveRecord): Finding {
  const { since, lastAt, count, errorClass, thrownAt } = primitive.failing!;
  const ms = Math.round(lastAt - since);
  return finding(
    { event: 'retrying', ...nameOf(primitive), count, ms, errorClass, site: thrownAt[0]?.site },
    {
      headline: `${title(primitive)} keeps retrying: ${count} attempts have failed in ${duration(ms)}, and none has succeeded`,
      rows: [
        { label: 'the last threw', text: plain(errorClass) },
        ...stackRow('at', thrownAt).map((row) => ({ ...row, isDetail: true })),
        ...stackRow('created at', primitive.createdAt.slice(0, 1)),
      ],
      advice: 'If the error is permanent, let retry.when refuse it.',
    },
  );
}
