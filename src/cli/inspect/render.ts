/** The report of `waitwise inspect` for people. */
import { plain } from '../../core/text.js';
import { spellStack, title } from '../../debug/format.js';
import { keptAliveText, stacksText, type TextOptions } from '../../debug/hangs/telling/text.js';
import { painter } from '../../debug/output/render-story.js';
import { toText } from '../../debug/output/render-text.js';
import { spellChildren } from '../process/find.js';
import type { ProcessReport, ThreadReport } from './report.js';

export interface RenderOptions extends TextOptions {
  readonly hasWatched: boolean;
  readonly isDeep: boolean;
}

const HINT = 'If a line is missing, try --deep, and then waitwise run.';
const DEEP_HINT =
  'If a line is missing, try waitwise run: it keeps functions whose promise nothing can settle.';

function sectionsOf(report: ThreadReport, name: string, options: RenderOptions): string[][] {
  const { primitives, stuck, blocked, events, hasWaitwise, keptAliveBy } = report;
  const place = blocked?.frames.length ? ` at ${spellStack(blocked.frames)}` : '';
  return [
    stacksText(report, `in ${name}`, { ...options, othersHint: '--all lists them' }),
    [
      blocked
        ? `Its event loop is blocked${blocked.isSyncCall ? ' by a sync call' : ''}${place}`
        : 'Its event loop turns.',
      ...(blocked && hasWaitwise && options.hasWatched && !events
        ? ['So debugging could not be turned on.']
        : []),
      ...primitives
        .filter(({ id }) => stuck.includes(id))
        .map((one) => `Not moving: ${title(one)} (${one.holding} holding, ${one.waiting} waiting)`),
    ],
    (events ?? []).map(({ event, message }) => plain(`${event}: ${message}`)),
    primitives.length > 0 ? [toText({ ...report, enabled: true })] : [],
    keptAliveText(keptAliveBy, options),
  ];
}

function hasNews({ stacks, primitives, blocked }: ThreadReport): boolean {
  return (
    stacks.length > 0 || primitives.length > 0 || (blocked !== undefined && !blocked.isSyncCall)
  );
}

export function render(report: ProcessReport, options: RenderOptions): string {
  const { pid, workers, children, blocked } = report;
  const shown = workers.filter((worker) => options.showsOthers || hasNews(worker));
  const sections = [
    ...sectionsOf(report, `process ${pid}`, options),
    ...shown.flatMap((worker) =>
      sectionsOf(worker, `its worker thread ${worker.threadId}`, options),
    ),
    [
      ...(children.length > 0 ? [spellChildren(children)] : []),
      ...(blocked
        ? []
        : [painter(options.hasColour === true)('label', options.isDeep ? DEEP_HINT : HINT)]),
    ],
  ];
  return sections
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.join('\n'))
    .join('\n\n');
}
