import { needsAddon } from '../support/addon.js';

/** Skips a test unless it runs on Windows with the addon. `context` is the test's first argument. */
export function needsWindowsAddon(context) {
  context.skip(process.platform !== 'win32', 'is about Windows; "npm run test:windows" runs it under Wine');
  needsAddon(context);
}
