import { resultText } from './format.js';

const [WIDTH, ROW, TOP, LABELS, DOUBLING] = [940, 20, 56, 500, 44];

/** A bar for each ratio, on a log scale, from the line where both are as fast. */
export function chart(rows, subtitle) {
  const x = (ratio) =>
    Math.round(LABELS + DOUBLING * (2 + Math.log2(Math.min(128, Math.max(0.25, ratio)))));
  const height = TOP + ROW * rows.length + 10;
  const text = (left, y, anchor, content) =>
    `<text x="${left}" y="${y}" text-anchor="${anchor}">${content.replace(/[&<]/g, (char) => `&#${char.charCodeAt(0)};`)}</text>`;
  const grid = [0.25, 1, 4, 16, 64].flatMap((ratio) => [
    `<path d="M${x(ratio)} ${TOP - 6}V${height - 8}" stroke="${ratio === 1 ? '#333' : '#ddd'}"/>`,
    text(x(ratio), TOP - 12, 'middle', `${ratio}×`),
  ]);
  const bars = rows.flatMap((row, index) => {
    const y = TOP + ROW * index;
    const [from, to] = [x(1), x(row.ratio)].toSorted((a, b) => a - b);
    return [
      text(LABELS - 10, y + 11, 'end', `${row.name} · ${row.peer}`),
      `<rect x="${from}" y="${y}" width="${Math.max(1, to - from)}" height="14" fill="${row.ratio >= 1 ? '#2b6cb0' : '#dd6b20'}"/>`,
      text(to + 5, y + 11, 'start', resultText(row)),
    ];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="11">`,
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    text(
      WIDTH / 2,
      20,
      'middle',
      `Speed of waitwise as a multiple of its peer's, on ${subtitle}. Orange is slower.`,
    ),
    ...grid,
    ...bars,
    '</svg>\n',
  ].join('\n');
}
