import { compareArea } from './harness/compare.js';
import { machine, printLines, printTable, requireNative } from './harness/report.js';

const AREAS = [
  'hash',
  'memory',
  'binary',
  'buffers',
  'sync',
  'locks',
  'named-locks',
  'messaging',
  'async',
  'io',
  'lease',
  'wal',
  'sizes',
  'crossover',
];

/** These start processes or simulations, and can take minutes. They run only when they are named. */
const STUDIES = [
  'lease-etcd',
  'lease-redis',
  'lease-kv',
  'raft',
  'kv-size',
  'shared-cache',
  'curp',
  'gossip',
  'startup',
  'recovery',
  'size-chart',
  'headline',
];

function usage(problem) {
  console.error(`${problem}\nUsage: npm run bench -- [AREA] [TEXT] [--json]`);
  console.error(
    `AREA is one of ${[...AREAS, ...STUDIES].join(', ')}. TEXT keeps the cases whose name has it.`,
  );
  process.exit(2);
}

const words = process.argv.slice(2).filter((word) => word !== '--json');
const json = process.argv.includes('--json') || process.env.npm_config_json === 'true';
const areas = [...AREAS, ...STUDIES].includes(words[0]) ? [words.shift()] : AREAS;
if (words.some((word) => word.startsWith('-'))) usage('Unknown option.');
const text = words.join(' ').toLowerCase();
requireNative();

if (STUDIES.includes(areas[0])) {
  const { studies } = await import(`./${areas[0]}.js`);
  const chosen = Object.entries(studies).filter(([name]) => name.toLowerCase().includes(text));
  if (chosen.length === 0) usage(`No benchmark matches "${text}".`);
  const tables = {};
  for (const [name, study] of chosen) {
    tables[name] = await study();
    if (!json) printLines(name, tables[name]);
  }
  if (json) console.log(JSON.stringify({ machine, tables }, null, 2));
  process.exit();
}

const rows = [];
for (const area of areas) {
  const select = ({ name }) => name.toLowerCase().includes(text);
  rows.push(...(await compareArea(area, { file: process.execPath, select, full: true })));
}
if (rows.length === 0) usage(`No benchmark matches "${text}".`);
if (json) console.log(JSON.stringify({ machine, rows }, null, 2));
else printTable(rows);
