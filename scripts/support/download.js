import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { npm, root } from './run.js';

/**
 * Gives the folder of an npm package that is too large or too rarely used to be a dependency, and installs it under
 * `.cache/` the first time. None of its scripts run.
 * @param {string} name
 * @param {string} version
 */
export function download(name, version) {
  const folder = join(root, '.cache/packages', `${name.replace('/', '+')}@${version}`);
  // npm writes this last.
  if (!existsSync(join(folder, 'package-lock.json'))) {
    console.error(`sockpeek: downloading ${name}@${version}`);
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, 'package.json'), '{}');
    // Forced, because the package may be for another processor.
    npm(['install', '--force', '--ignore-scripts', '--no-audit', `${name}@${version}`], { cwd: folder, stdio: 'pipe' });
  }
  return join(folder, 'node_modules', name);
}
