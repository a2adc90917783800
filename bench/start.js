import { accessSync, constants, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { compareArea } from './harness/compare.js';
import { printTable, requireNative } from './harness/report.js';

// npm runs scripts in the package's folder, and keeps the caller's in INIT_CWD.
const file = resolve(process.env.INIT_CWD ?? '', process.argv[2] ?? process.execPath);
try {
  accessSync(file, constants.R_OK);
  const stats = statSync(file);
  if (!stats.isFile() || stats.size < 8) throw new Error('it is not a file of 8 bytes or more');
} catch (error) {
  console.error(`Cannot use ${file}: ${error.message}\nUsage: npm start [-- FILE]`);
  process.exit(2);
}
requireNative();

console.error(`Comparing the native backend with the fallback on ${file}`);
const rows = [];
for (const area of ['hash', 'memory', 'binary', 'buffers', 'sync']) {
  rows.push(...(await compareArea(area, { file, select: ({ headline }) => headline })));
}
printTable(rows);
