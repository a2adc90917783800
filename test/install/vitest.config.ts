import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: { include: ['test/install/*.test.ts'], testTimeout: 400_000, hookTimeout: 400_000 },
});
