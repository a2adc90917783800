import { cpus } from 'node:os';
import { backend } from 'latchwork';

export const machine = {
  cpu: cpus()[0]?.model,
  cores: cpus().length,
  node: process.version,
  simd: backend.simd,
};

/** Ends the process unless there are two backends to compare. */
export function requireNative() {
  if (backend.name === 'native') return;
  console.error(`There is no native backend to compare with. ${backend.reason}`);
  console.error('Build it with "npm run build", which needs Python, make and a C++20 compiler.');
  process.exit(1);
}

function threeDigits(value) {
  return value >= 100 ? Math.round(value).toLocaleString('en') : value.toPrecision(3);
}

function time(ns) {
  if (ns === undefined) return '';
  if (ns >= 1e6) return `${threeDigits(ns / 1e6)} ms`;
  return ns >= 1e3 ? `${threeDigits(ns / 1e3)} µs` : `${threeDigits(ns)} ns`;
}

function ratio(theirs, ours) {
  return theirs && ours ? `${threeDigits(theirs / ours)}x` : '';
}

/** A line for the fallback, and one for each peer. */
function linesOf({ area, name, ns, longestWaitMs, peakMiB }) {
  const { native, avx2, ...rivals } = ns;
  const timeOf = (label) =>
    time(ns[label]) + (longestWaitMs ? ` (longest wait ${time(longestWaitMs[label] * 1e6)})` : '');
  return Object.entries(rivals).map(([rival, theirs], index) => ({
    Area: index === 0 ? area : '',
    Work: index === 0 ? name : '',
    Native:
      index === 0 ? timeOf('native') + (peakMiB ? ` (peak ${Math.round(peakMiB)} MiB)` : '') : '',
    Against: rival,
    Time: timeOf(rival),
    'Native is': ratio(theirs, native),
    'With AVX2': ratio(theirs, avx2),
    'Fallback is': rival === 'fallback' ? '' : ratio(theirs, ns.fallback),
  }));
}

/** Each line is an object of cells, by column. */
export function printLines(title, cells) {
  const format = (cell) =>
    typeof cell === 'number' && !Number.isInteger(cell)
      ? threeDigits(cell)
      : cell.toLocaleString('en');
  const lines = cells.map((line) =>
    Object.fromEntries(Object.entries(line).map(([column, cell]) => [column, format(cell)])),
  );
  const columns = Object.keys(lines[0]).filter((column) => lines.some((line) => line[column]));
  const widths = columns.map((column) =>
    Math.max(column.length, ...lines.map((line) => line[column].length)),
  );
  const print = (cells) =>
    console.log(`| ${cells.map((cell, index) => cell.padEnd(widths[index])).join(' | ')} |`);

  console.log(`\n${title}\n`);
  print(columns);
  print(widths.map((width) => '-'.repeat(width)));
  for (const line of lines) print(columns.map((column) => line[column]));
}

export function printTable(rows) {
  printLines(
    `${machine.cpu}, ${machine.cores} cores, Node ${machine.node}, ${machine.simd}`,
    rows.flatMap(linesOf),
  );
  console.log('\nRatios are speed-ups: above 1x is faster. All results were checked to be equal.');
}
