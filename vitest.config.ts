import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // Forks, because tests send sockets to child processes and count their own descriptors.
    pool: 'forks',
    // Most tests wait on sockets and children, so no core needs to be kept free.
    maxWorkers: '100%',
    execArgv: ['--expose-gc'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
});
