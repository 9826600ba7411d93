/** False when the suite runs with the addon turned off. It does not ask the library, so a failed load fails tests. */
export const addonExpected = !process.env.SOCKPEEK_NO_ADDON;

/** Skips a test that is about the kernel when the addon is turned off. `context` is the test's first argument. */
export function needsAddon(context) {
  context.skip(!addonExpected, 'needs the addon, which SOCKPEEK_NO_ADDON turns off');
}
