import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import ts from 'typescript';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { root, temporaryFolder } from './support/folders.js';
import { node } from './support/node.js';
import { isNative } from './support/reaches.js';
import { SETTINGS } from './support/sample-settings.js';
import { startKvCluster } from './support/servers.js';

const read = (path) => readFileSync(join(root, path), 'utf8');
const pagesIn = (folder) =>
  readdirSync(join(root, folder))
    .filter((file) => file.endsWith('.md'))
    .map((file) => `${folder}/${file}`);
const pages = ['README.md', 'CHANGELOG.md', 'CONTRIBUTING.md', ...pagesIn('docs')];

const samplesOf = (page) =>
  [...read(page).matchAll(/```(?:js|ts)\n(.*?)```/gs)].map(([, sample]) =>
    /^import /m.test(sample) ? sample : SETTINGS[page].join(`\n${sample}`),
  );

const anchorsOf = (page) =>
  [...read(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

function brokenLinksOf(page) {
  const links = [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)];
  const isBroken = ([, path, anchor]) => {
    const target = path ? join(dirname(page), path) : page;
    return (
      !existsSync(join(root, target)) || (anchor !== '' && !anchorsOf(target).includes(anchor))
    );
  };
  return links.filter(isBroken).map(([link]) => link);
}

/** Copies the package into a new folder. The folder is inside the project, where pg and @types are found. */
function install() {
  mkdirSync(join(root, '.cache'), { recursive: true });
  const folder = mkdtempSync(join(root, '.cache/docs-'));
  const entries = ['package.json', 'dist', 'prebuilds', 'build/Release/latchwork.node'];
  for (const entry of entries.filter((each) => existsSync(join(root, each))))
    cpSync(join(root, entry), join(folder, 'node_modules/latchwork', entry), { recursive: true });
  return folder;
}

describe.runIf(isNative)('the docs', () => {
  let installed: string;
  beforeAll(() => {
    installed = install();
    return () => rmSync(installed, { recursive: true, force: true, maxRetries: 5 });
  });

  /** A folder in which the package is installed. */
  function newApp() {
    const app = temporaryFolder(installed);
    writeFileSync(join(app, 'package.json'), '{}\n');
    return app;
  }

  const servers = [];
  beforeAll(async () => void servers.push(await startKvCluster({ size: 1, flags: ['--curp'] })));
  afterAll(() => servers[0].stop());

  test.each(pages)('%s has links that lead somewhere, and samples that run', (page) => {
    expect(brokenLinksOf(page)).toEqual([]);

    for (const sample of samplesOf(page)) {
      const cwd = newApp();
      // The samples leave their named mutexes in place, as a real program would.
      const isolated = `
        import { Mutex as Named } from 'latchwork';
        const open = Named.open;
        Named.open = (name, options) => open(name, { ...options, directory: '.' });`;
      writeFileSync(
        join(cwd, 'sample.mjs'),
        `${isolated}\n${sample.replaceAll('127.0.0.1:7001', servers[0].endpoints[0])}`,
      );
      const { status, stderr } = node(['sample.mjs'], { cwd });
      expect({ sample, status, stderr }).toEqual({ sample, status: 0, stderr: '' });
    }
  });

  // The guides' samples are files of whole projects, which test/guides runs.
  test.each(pagesIn('docs/guides'))('%s has links that lead somewhere', (page) => {
    expect(brokenLinksOf(page)).toEqual([]);
  });

  test('have samples that compile against the types', () => {
    const app = newApp();
    const files = pages.flatMap((page) =>
      samplesOf(page).map((sample, place) => {
        const file = join(app, `${page.replace('/', '-')}-${place}.mjs`);
        writeFileSync(file, sample);
        return file;
      }),
    );
    const program = ts.createProgram(files, {
      allowJs: true,
      checkJs: true,
      module: ts.ModuleKind.NodeNext,
      target: ts.ScriptTarget.ESNext,
      typeRoots: [join(root, 'node_modules/@types')],
      types: ['node'],
    });
    const problems = files.flatMap((file) =>
      program.getSemanticDiagnostics(program.getSourceFile(file)),
    );
    expect(
      problems.map(
        ({ file, messageText }) =>
          `${file.fileName.slice(app.length)}: ${ts.flattenDiagnosticMessageText(messageText, ' ')}`,
      ),
    ).toEqual([]);
  });

  test('list every error code', () => {
    const codesIn = (text, pattern) => [...text.matchAll(pattern)].map(([, code]) => code).sort();
    expect(codesIn(read('docs/errors.md'), /^\| `(ERR_\w+)`/gm)).toEqual(
      codesIn(read('lib/core/errors.ts'), /'(ERR_\w+)'/g),
    );
  });
});
