import { readdirSync, readlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

/** The package that is installed in a folder. */
export const loadCopy = (folder) => createRequire(join(folder, 'package.json'))('sockpeek');

/** How many sockets this process has open. Only Linux can say. */
export function openSockets() {
  if (process.platform !== 'linux') return 0;
  const isSocket = (name) => {
    try {
      return readlinkSync(`/proc/self/fd/${name}`).startsWith('socket:');
    } catch {
      return false; // The listing's own descriptor.
    }
  };
  return readdirSync('/proc/self/fd').filter(isSocket).length;
}
