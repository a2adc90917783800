// Fails if a Linux prebuild needs a newer library than the official build of Node 20 does.

import { execFileSync } from 'node:child_process';

const FLOORS = { GLIBC: '2.28', GLIBCXX: '3.4.25', CXXABI: '1.3.11' };
const compare = (a, b) => a.localeCompare(b, 'en', { numeric: true });

for (const file of process.argv.slice(2)) {
  const listing = execFileSync('readelf', ['--version-info', file], { encoding: 'utf8' });
  for (const [library, floor] of Object.entries(FLOORS)) {
    const versions = [...listing.matchAll(new RegExp(`Name: ${library}_([\\d.]+)`, 'g'))].map(
      ([, version]) => version,
    );
    const newest = versions.sort(compare).at(-1);
    const isFine = newest !== undefined && compare(newest, floor) <= 0;
    console.log(
      `${file} needs ${library}_${newest}${isFine ? '' : `, and may need only ${floor}`}`,
    );
    if (!isFine) process.exitCode = 1;
  }
}
