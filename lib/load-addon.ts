import { builtin } from './builtin.js';

/** Gives the addon's exports, or the reason that there are none together with the remedy. */
export function loadAddon(): object | string {
  if (process.env.SOCKPEEK_NO_ADDON) return 'the addon is turned off; unset SOCKPEEK_NO_ADDON to use it';
  try {
    const require = builtin('node:module').createRequire(import.meta.url);
    const load = require('node-gyp-build') as (folder: string) => object;
    return load(builtin('node:url').fileURLToPath(new URL('..', import.meta.url)));
  } catch (error) {
    return `the addon did not load (${(error as Error).message.split('\n')[0]}); build it with "npm run build"`;
  }
}
