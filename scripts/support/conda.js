import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fail, isInstalled, root, run } from './run.js';

/**
 * Installs a package of conda-forge's in a folder, replacing any installation there.
 * @param {string} folder
 * @param {string} spec such as `nodejs=22.22.3`
 * @param {string[]} [flags] for micromamba
 */
export function installFromCondaForge(folder, spec, flags = []) {
  if (!isInstalled('micromamba')) fail(`micromamba is missing: install it, so that it can fetch ${spec}`);
  const channel = ['--override-channels', '--channel', 'conda-forge'];
  run('micromamba', ['create', '--yes', '--prefix', folder, ...channel, ...flags, spec], { stdio: 'pipe' });
}

/**
 * Gives the path of a program of conda-forge's, and installs its package under `.cache/` the first time.
 * @param {string} name the package
 * @param {string} version
 * @param {string} [program]
 */
export function condaProgram(name, version, program = name) {
  const folder = join(root, '.cache/conda', `${name}-${version}`);
  const complete = join(folder, '.complete');
  if (!existsSync(complete)) {
    console.error(`sockpeek: downloading ${name} ${version}`);
    installFromCondaForge(folder, `${name}=${version}`);
    writeFileSync(complete, '');
  }
  return join(folder, 'bin', program);
}
