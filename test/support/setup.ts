import fc from 'fast-check';
import { afterEach } from 'vitest';
import { stopActors } from './actors.js';

fc.configureGlobal({ seed: Number(process.env.TEST_SEED ?? 1), numRuns: 200 });

afterEach(stopActors);
