import { fail } from './run.js';

/**
 * Runs checks in order, and ends the script with an error if one throws.
 * @param {Record<string, () => unknown>} checks
 * @param {string[]} [filters] keep only the checks whose names contain one of these
 */
export async function runChecks(checks, filters = process.argv.slice(2)) {
  const isAsked = (/** @type {string} */ name) => filters.length === 0 || filters.some((part) => name.includes(part));
  const asked = Object.entries(checks).filter(([name]) => isAsked(name));
  if (asked.length === 0)
    fail(`no check matches ${filters.join(' or ')}; there are: ${Object.keys(checks).join('; ')}`);

  let failed = 0;
  for (const [name, check] of asked) {
    const start = performance.now();
    try {
      await check();
      console.log(`ok   ${name} (${Math.round((performance.now() - start) / 1000)} s)`);
    } catch (error) {
      failed++;
      console.log(`FAIL ${name}\n${error instanceof Error ? error.message : error}`);
    }
  }
  console.log(`${asked.length - failed} passed, ${failed} failed`);
  if (failed > 0) process.exit(1);
}
