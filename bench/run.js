import { compareArea } from './harness/compare.js';
import { machine, printTable, requireNative } from './harness/report.js';

const AREAS = [
  'hash',
  'memory',
  'binary',
  'buffers',
  'sync',
  'locks',
  'messaging',
  'async',
  'io',
  'lease',
  'wal',
  'sizes',
  'crossover',
];

function usage(problem) {
  console.error(`${problem}\nUsage: npm run bench -- [AREA] [TEXT] [--json]`);
  console.error(`AREA is one of ${AREAS.join(', ')}. TEXT keeps the cases whose name has it.`);
  process.exit(2);
}

const words = process.argv.slice(2).filter((word) => word !== '--json');
const json = process.argv.includes('--json') || process.env.npm_config_json === 'true';
const areas = AREAS.includes(words[0]) ? [words.shift()] : AREAS;
if (words.some((word) => word.startsWith('-'))) usage('Unknown option.');
const text = words.join(' ').toLowerCase();
requireNative();

const rows = [];
for (const area of areas) {
  const select = ({ name }) => name.toLowerCase().includes(text);
  rows.push(...(await compareArea(area, { file: process.execPath, select, full: true })));
}
if (rows.length === 0) usage(`No benchmark matches "${text}".`);
if (json) console.log(JSON.stringify({ machine, rows }, null, 2));
else printTable(rows);
