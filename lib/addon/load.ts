import { builtin } from '../core/builtin.js';
import { otherRuntime } from '../core/runtime.js';
import { findAddon, requireFrom } from './find.js';
import { thisPlatform } from './platform.js';
import { selfTestFault } from './self-test.js';

function findAndLoad(): object | string {
  const platform = thisPlatform();
  const { files, remedy } = findAddon(platform);
  let cause = `there is no addon for ${platform.name}${platform.libc ? ` with ${platform.libc}` : ''}`;
  for (const file of files) {
    try {
      const addon = requireFrom(builtin('node:path').dirname(file))(file) as object;
      const fault = selfTestFault(addon, platform);
      if (fault === undefined) return addon;
      cause = `the addon failed its self-test (${fault})`;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ERR_DLOPEN_DISABLED') {
        return 'Node was told not to load addons; leave out --no-addons, or add --allow-addons to --permission';
      }
      cause = `the addon did not load (${firstLine(error)})`;
    }
  }
  return `${cause}; ${remedy}`;
}

function firstLine(error: unknown): string {
  return (error as Error).message.replace(/\r?\n.*/s, '');
}

/** Gives the addon's exports, or the reason that there are none together with the remedy. Never throws. */
export function loadAddon(): object | string {
  // Not even tried: Bun's libuv functions are stubs that abort the process.
  const runtime = otherRuntime();
  if (runtime)
    return `the addon needs Node's sockets and event loop, which ${runtime} lacks; run the program with Node`;
  if (process.env.SOCKPEEK_NO_ADDON) return 'the addon is turned off; unset SOCKPEEK_NO_ADDON to use it';
  try {
    return findAndLoad();
  } catch (error) {
    return `the search for the addon failed (${firstLine(error)}); check that sockpeek is installed whole and readable`;
  }
}
