import { plain } from '../../core/text.js';
import { snapshot } from '../analysis/snapshot.js';
import { title, withoutColumn } from '../format.js';
import type { Snapshot } from '../types.js';

/**
 * Everything that Mermaid, Markdown or HTML could read as markup becomes a character code. Mermaid
 * finds formulas, icons and line breaks even then, so an invisible joiner breaks those up.
 */
function label(lines: string[]): string {
  const code = (char: string): string =>
    `#${char.codePointAt(0)};${'$:\\'.includes(char) ? '#8288;' : ''}`;
  return `"${lines.map((line) => plain(line).replace(/[^\p{L}\p{N} ,]/gu, code)).join('<br>')}"`;
}

function place(verb: string, site: string | undefined): string[] {
  return site === undefined ? [] : [`${verb} at ${withoutColumn(site.replace(/^.*[\\/]/, ''))}`];
}

/** The wait-for graph as a Mermaid flowchart. An arrow runs from what is held to what its holder awaits. */
export function toMermaid({ primitives, edges }: Snapshot = snapshot()): string {
  const lines = ['flowchart LR'];
  for (const primitive of primitives) {
    const { id, holding, waiting } = primitive;
    if (holding + waiting > 0)
      lines.push(
        `  p${id}[${label([title(primitive), `${holding} holding, ${waiting} waiting`])}]`,
      );
  }
  for (const { from, to, heldAt, waitsAt, inCycle } of edges) {
    const text = [...place('held', heldAt), ...place('waits', waitsAt)];
    lines.push(
      `  p${from} ${inCycle ? '==>' : '-->'}|${label(text.length === 0 ? ['waits for'] : text)}| p${to}`,
    );
  }
  for (const { id, parent } of primitives)
    if (primitives.some((other) => other.id === parent?.id))
      lines.push(`  p${parent!.id} -.-|${label([parent!.role])}| p${id}`);
  const cycle = edges.flatMap((edge, index) =>
    edge.inCycle ? [{ node: `p${edge.from}`, index }] : [],
  );
  if (cycle.length > 0) {
    lines.push(
      '  classDef cycle fill:#fde8e8,stroke:#c81e1e,stroke-width:2px,color:#111',
      `  class ${cycle.map(({ node }) => node).join()} cycle`,
      `  linkStyle ${cycle.map(({ index }) => index).join()} stroke:#c81e1e`,
    );
  }
  return lines.join('\n');
}
