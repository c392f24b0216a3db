import type { Channel } from 'node:diagnostics_channel';
import { builtin } from '../core/node.js';

const kept = /* @__PURE__ */ new Map<string, Channel>();

/** Node holds a channel only weakly. When it collects one, it may also forget a newer one of that name. So ours are kept. */
export function channelNamed(name: string): Channel {
  if (!kept.has(name)) kept.set(name, builtin('diagnostics_channel').channel(name));
  return kept.get(name)!;
}

/** Returns what stops it. */
export function listenTo(name: string, listener: (message: never) => unknown): () => void {
  channelNamed(name).subscribe(listener as () => void);
  return () => void channelNamed(name).unsubscribe(listener as () => void);
}
