// A vitest set-up file. It fails a run whose tests did not get the Node and the addon that the run is meant to test.
import { createRequire } from 'node:module';
import { afterAll, expect } from 'vitest';
import { loadAddon } from '../../lib/addon/load.js';

afterAll(() => {
  const { version, arch, addon } = JSON.parse(process.env.SOCKPEEK_EXPECT ?? '');
  expect([process.versions.node, process.arch]).toEqual([version, arch]);
  expect(loadAddon() === createRequire(import.meta.url).cache[addon]?.exports, `the addon is ${addon}`).toBe(true);
});
