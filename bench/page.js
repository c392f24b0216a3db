// Writes measured figures into docs/performance.md.
import { readFileSync, writeFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';

export const page = new URL('../docs/performance.md', import.meta.url);

export const percent = (share, digits) => `${(100 * share).toFixed(digits)}%`;

export function markdownTable(heads, rows) {
  return [heads, heads.map(() => '---'), ...rows]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n');
}

/** Replaces what stands between the comment `part` and the next comment `end`. */
export async function fillPage(part, content) {
  const text = readFileSync(page, 'utf8').replace(
    new RegExp(`(<!-- ${part} -->\n).*?(<!-- end -->)`, 's'),
    (_, start, end) => `${start}\n${content}\n\n${end}`,
  );
  writeFileSync(page, await format(text, { ...(await resolveConfig(page)), parser: 'markdown' }));
}
