import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { root, temporaryFolder } from './support/folders.js';
import { script } from './support/node.js';
import { isNative } from './support/reaches.js';

const pages = ['README.md', ...readdirSync(join(root, 'docs')).map((file) => `docs/${file}`)];

describe.runIf(isNative).each(pages)('%s', (page) => {
  const text = readFileSync(join(root, page), 'utf8');

  test('has links that lead somewhere, and samples that run', () => {
    const targets = [...text.matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, target]) => target);
    expect(targets.filter((target) => !existsSync(join(root, dirname(page), target)))).toEqual([]);

    for (const [, sample] of text.matchAll(/```js\n(.*?)```/gs)) {
      // The samples leave their named mutexes in place, as a real program would.
      const isolated = `
        import { Mutex as Named } from 'latchwork';
        const open = Named.open;
        Named.open = (name, options) => open(name, { ...options, directory: ${JSON.stringify(temporaryFolder())} });`;
      const { status, stderr } = script(`${isolated}\n${sample}`);
      expect({ sample, status, stderr }).toEqual({ sample, status: 0, stderr: '' });
    }
  });
});
