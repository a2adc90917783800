import { expect, test } from 'vitest';
import { node } from './support/node.js';
import { isNative } from './support/reaches.js';

test.runIf(isNative)('the rate limiter admits its burst once across all workers', () => {
  const { stdout, status } = node(['examples/cluster-rate-limiter.js']);
  expect({ stdout, status }).toEqual({
    stdout: '100 requests: 20 allowed, 80 limited\n',
    status: 0,
  });
});

test('the cache computes each value once across all threads', () => {
  const { stdout, status } = node(['examples/shared-cache.js']);
  expect({ stdout, status }).toEqual({ stdout: '4000 lookups: 50 computed, 0 wrong\n', status: 0 });
});
