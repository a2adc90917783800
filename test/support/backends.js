import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('../..', import.meta.url));

/** Throws if the addon is not built: a run that silently skipped it would prove nothing. */
export const addon = createRequire(import.meta.url)('node-gyp-build')(root);

/** Those that this CPU has, slowest first. */
export const simdLevels = Object.keys(addon.levels);
