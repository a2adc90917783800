// Charts for the docs, as SVG.

import { mkdirSync, writeFileSync } from 'node:fs';

const FOLDER = new URL('../../docs/charts/', import.meta.url);
/** Okabe and Ito's, which most colour-blind readers can tell apart. */
const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#000000'];
const WIDTH = 720;

const round = (number) => Math.round(number * 10) / 10;
const escaped = (text) => String(text).replaceAll('&', '&amp;').replaceAll('<', '&lt;');
const label = (x, y, text, more = '') =>
  `<text x="${round(x)}" y="${round(y)}" ${more}>${escaped(text)}</text>`;
const rule = (x1, y1, x2, y2, colour = '#ddd') =>
  `<path d="M${round(x1)} ${round(y1)}L${round(x2)} ${round(y2)}" stroke="${colour}"/>`;

function save(name, title, height, parts) {
  const head = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" font-family="sans-serif" font-size="13">`;
  const frame = [
    `<title>${escaped(title)}</title>`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    label(16, 24, title, 'font-weight="bold" font-size="15"'),
  ];
  mkdirSync(FOLDER, { recursive: true });
  writeFileSync(
    new URL(`${name}.svg`, FOLDER),
    `${[head, ...frame, ...parts, '</svg>'].join('\n')}\n`,
  );
}

// A scale takes the values of an axis. It returns the ticks, the text of a tick, and the share of
// the axis that lies before a value.

/** Has round numbers for ticks, from 0 to the largest value or just beyond. */
function linearScale(values) {
  const most = Math.max(...values);
  const unit = 10 ** Math.floor(Math.log10(most / 5));
  const step = [1, 2, 5, 10].map((factor) => factor * unit).find((each) => most / each <= 7);
  const ticks = Array.from({ length: Math.ceil(most / step) + 1 }, (_, place) =>
    Number((place * step).toPrecision(6)),
  );
  return {
    ticks,
    textOf: (tick) => tick.toLocaleString('en'),
    shareOf: (value) => value / ticks.at(-1),
  };
}

/** Returns a logarithmic scale whose ticks are the powers of `base`, a power of two. */
export function powerScale(base, textOf) {
  const powerOf = (value) => Math.log2(value) / Math.log2(base);
  return (values) => {
    const first = Math.floor(powerOf(Math.min(...values)));
    const last = Math.ceil(powerOf(Math.max(...values)));
    const ticks = Array.from({ length: last - first + 1 }, (_, place) => base ** (first + place));
    return { ticks, textOf, shareOf: (value) => (powerOf(value) - first) / (last - first) };
  };
}

/** `series` has a list of [x, y] for each name. */
export function drawLines(name, chart) {
  const { title, xLabel, yLabel, series, hasDots = true } = chart;
  const { xScale = linearScale, yScale = linearScale } = chart;
  const [left, right, top, bottom] = [64, 500, 44, 310];
  const points = Object.values(series).flat();
  const [xAxis, yAxis] = [xScale, yScale].map((scale, axis) =>
    scale(points.map((point) => point[axis])),
  );
  const xOf = (x) => round(left + (right - left) * xAxis.shareOf(x));
  const yOf = (y) => round(bottom - (bottom - top) * yAxis.shareOf(y));
  save(name, title, 360, [
    ...xAxis.ticks.flatMap((x) => [
      rule(xOf(x), top, xOf(x), bottom),
      label(xOf(x), bottom + 18, xAxis.textOf(x), 'text-anchor="middle"'),
    ]),
    ...yAxis.ticks.flatMap((y) => [
      rule(left, yOf(y), right, yOf(y)),
      label(left - 6, yOf(y) + 4, yAxis.textOf(y), 'text-anchor="end"'),
    ]),
    label((left + right) / 2, bottom + 40, xLabel, 'text-anchor="middle"'),
    label(-(top + bottom) / 2, 20, yLabel, 'text-anchor="middle" transform="rotate(-90)"'),
    ...Object.entries(series).flatMap(([legend, line], place) => [
      `<g fill="${COLOURS[place]}">`,
      `<polyline fill="none" stroke="${COLOURS[place]}" stroke-width="2" points="${line.map(([x, y]) => `${xOf(x)},${yOf(y)}`).join(' ')}"/>`,
      ...(hasDots ? line : []).map(([x, y]) => `<circle cx="${xOf(x)}" cy="${yOf(y)}" r="3"/>`),
      `<rect x="${right + 16}" y="${top + 22 * place}" width="14" height="4"/></g>`,
      label(right + 36, top + 22 * place + 7, legend),
    ]),
  ]);
}

/** `bars` is a list of [what, ratio], drawn on a scale of powers of ten. */
export function drawRatios(name, { title, bars }) {
  const [left, right, top, step] = [390, 660, 44, 26];
  const powers = Math.ceil(Math.log10(Math.max(...bars.map(([, ratio]) => ratio))));
  const xOf = (ratio) => left + ((right - left) * Math.log10(ratio)) / powers;
  const bottom = top + step * bars.length;
  save(name, title, bottom + 32, [
    ...Array.from({ length: powers + 1 }, (_, power) => 10 ** power).flatMap((ratio) => [
      rule(xOf(ratio), top, xOf(ratio), bottom),
      label(xOf(ratio), bottom + 18, `${ratio.toLocaleString('en')}x`, 'text-anchor="middle"'),
    ]),
    ...bars.flatMap(([what, ratio], place) => {
      const [y, end] = [top + step * place, xOf(ratio)];
      return [
        label(left - 10, y + 17, what, 'text-anchor="end"'),
        `<rect x="${round(Math.min(left, end))}" y="${y + 4}" width="${round(Math.abs(end - left))}" height="18" fill="${COLOURS[0]}"/>`,
        label(
          Math.max(left, end) + 6,
          y + 17,
          `${Number(ratio.toPrecision(2)).toLocaleString('en')}x`,
        ),
      ];
    }),
  ]);
}
