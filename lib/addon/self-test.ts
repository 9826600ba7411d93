// Some addons are published without ever having been run, and others are built by their users for systems that the
// project has never seen. Those must pass native/self_test.h before a connection depends on them.
import type { Platform } from './platform.js';

/** Where the test suite has been run with the addon: see docs/platforms.md. */
function hasBeenRun({ name, libc }: Platform): boolean {
  return libc === 'glibc' && (name === 'linux-x64' || name === 'linux-arm64');
}

/** What went wrong in the addon's self-test, or `undefined` if it passed or needs none. */
export function selfTestFault(addon: object, platform: Platform): string | undefined {
  // Windows has no socket pairs.
  if (hasBeenRun(platform) || process.platform === 'win32') return undefined;
  const { selfTest } = addon as { selfTest?: () => string };
  if (typeof selfTest !== 'function') return 'it has none, so it is from another version of sockpeek';
  return selfTest() || undefined;
}
