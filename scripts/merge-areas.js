// Runs after tsc. Node takes about half a millisecond for each module that it loads, and `latchwork` has
// over a hundred. So each of its areas becomes one file, and their modules become re-exports of that.

import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { rollup } from 'rollup';

const AREAS = ['core', 'backend', 'async', 'collections', 'hash', 'memory', 'binary', 'sync'];
/** A bundler for browsers does better with the modules as they are. */
const FOR_BROWSERS = ['core', 'async', 'collections'];
const MERGED = 'merged.js';

const [lib, dist] = ['../lib', '../dist'].map((path) =>
  fileURLToPath(new URL(path, import.meta.url)),
);

const modulesOf = (area) =>
  readdirSync(join(lib, area), { recursive: true })
    .filter((file) => file.endsWith('.ts'))
    .map((file) => join(dist, area, file.replace(/ts$/, 'js')));
const areaOf = (file) => relative(dist, file).split(sep)[0];
const specifier = (folder, file) => `./${relative(folder, file).replaceAll(sep, '/')}`;
const aliasOf = (file, name) => `${relative(dist, file).slice(0, -3).replace(/\W/g, '_')}_${name}`;

const exportsOf = new Map();
const listExports = {
  name: 'exports',
  moduleParsed: ({ id, exports }) => void exportsOf.set(id, exports),
};
await rollup({ input: AREAS.flatMap(modulesOf), external: /^node:/, plugins: [listExports] });

/** A re-export names all of its module, and few importers need all. */
function onwarn({ code, message }) {
  if (code !== 'UNUSED_EXTERNAL_IMPORT') throw new Error(message);
}

/** The module as a re-export, for a file in `folder`. */
function stubOf(file, folder) {
  const names = exportsOf.get(file).map((name) => `${aliasOf(file, name)} as ${name}`);
  return `export { ${names.join(', ')} } from '${specifier(folder, join(dist, areaOf(file), MERGED))}';\n`;
}

/**
 * Takes in the modules of `area`, and imports all others from their merged files. Rollup keeps `const`
 * and the names of classes, which esbuild does not.
 */
async function bundle(area, entry) {
  const folder = join(dist, area);
  const input = join(folder, 'entry.js');
  const areas = {
    name: 'areas',
    resolveId: (id) =>
      id === input
        ? id
        : id.endsWith(MERGED) || id.startsWith('node:')
          ? { id, external: true }
          : null,
    load: (id) => (id === input ? entry : areaOf(id) === area ? null : stubOf(id, folder)),
  };
  const merged = await rollup({
    input,
    plugins: [areas],
    makeAbsoluteExternalsRelative: false,
    onwarn,
  });
  return (await merged.generate({ format: 'es' })).output[0].code;
}

rmSync(join(dist, 'browser'), { recursive: true, force: true });
for (const file of FOR_BROWSERS.flatMap(modulesOf))
  cpSync(file, join(dist, 'browser', relative(dist, file)));

const files = new Map([
  [join(dist, 'index.js'), await bundle('', readFileSync(join(dist, 'index.js'), 'utf8'))],
]);
for (const area of AREAS) {
  const lines = modulesOf(area).map((file) => {
    files.set(file, stubOf(file, dirname(file)));
    const names = exportsOf.get(file).map((name) => `${name} as ${aliasOf(file, name)}`);
    return `export { ${names.join(', ')} } from '${specifier(join(dist, area), file)}';`;
  });
  files.set(join(dist, area, MERGED), await bundle(area, lines.join('\n')));
}
for (const [file, text] of files) writeFileSync(file, text);
