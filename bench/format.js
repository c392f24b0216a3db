const digits = (value) => Number(value.toPrecision(3)).toLocaleString('en');

export function figureText(value, unit) {
  if (unit === 'ns' && value >= 1e6) return `${digits(value / 1e6)} ms`;
  if (unit === 'ns' && value >= 1e3) return `${digits(value / 1e3)} µs`;
  return `${unit === 'bytes' ? Math.round(value).toLocaleString('en') : digits(value)} ${unit}`;
}

export function resultText({ ratio, ours, unit }) {
  return ratio === undefined ? figureText(ours, unit) : `${ratio.toFixed(ratio < 10 ? 2 : 0)}×`;
}

export function targetText({ target, unit }) {
  if (target.speed !== undefined) return `${Number(target.speed.toFixed(2))}×`;
  return target.atMost === undefined ? 'none' : `≤ ${figureText(target.atMost, unit)}`;
}
