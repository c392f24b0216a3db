import { plain } from '../core/text.js';
import { spellStack, title } from '../debug/format.js';
import type { InspectionReport } from '../debug/inspection/report.js';
import { toText } from '../debug/output/render-text.js';

const RESOURCES: Record<string, string> = {
  Timeout: 'timer',
  Immediate: 'immediate',
  TCPServerWrap: 'server',
  TCPSocketWrap: 'socket',
  ProcessWrap: 'child process',
  PipeWrap: 'pipe',
  TTYWrap: 'terminal',
  MessagePort: 'worker or message port',
  FSEventWrap: 'file watcher',
  UDPWrap: 'UDP socket',
};

/** A report for people. */
export function render(report: InspectionReport, hasWatched: boolean): string {
  const { pid, primitives, stuck, blocked, resources, servers, events, enabled } = report;
  const stuckOnes = primitives
    .filter(({ id }) => stuck.includes(id))
    .map((one) => `${title(one)} (${one.holding} holding, ${one.waiting} waiting)`);
  const alive = resources.map(({ type, count }) => `${plain(RESOURCES[type] ?? type)} (${count})`);
  const place = blocked?.frames.length ? ` at ${spellStack(blocked.frames)}` : '';
  const sections = [
    [
      `Process ${pid}`,
      blocked
        ? `Its event loop is blocked${blocked.isSyncCall ? ' by a sync call' : ''}${place}`
        : 'Its event loop turns.',
      ...(blocked && hasWatched && !events ? ['So debugging could not be turned on.'] : []),
      ...stuckOnes.map((text) => `Not moving: ${text}`),
    ],
    (events ?? []).map(({ event, message }) => plain(`${event}: ${message}`)),
    [toText({ ...report, enabled: true })],
    [
      `Kept alive by: ${alive.join(', ') || 'nothing but running code'}`,
      ...servers.map((address) => `Listening on ${plain(address)}`),
    ],
    enabled
      ? []
      : [
          'Debugging is off there. Pass --for SECONDS to see the lines of the calls that come meanwhile.',
        ],
  ];
  return sections
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.join('\n'))
    .join('\n\n');
}
