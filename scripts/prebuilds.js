// Builds the addons that are published, and checks their size and symbols. Arguments pick targets, by name or as
// `host`; with none, all that this machine can build are built.
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { prebuild } from './prebuilds/build.js';
import { faultsOf } from './prebuilds/inspect.js';
import { fileOf, host, targets } from './prebuilds/targets.js';
import { installDependencies } from './support/dependencies.js';
import { fail, root } from './support/run.js';

/** @param {string} name */
function targetNamed(name) {
  const target = name === 'host' ? host : targets.find((candidate) => candidate.name === name);
  return target ?? fail(`this machine builds ${targets.map((known) => known.name).join(', ')}, and not ${name}`);
}

const asked = process.argv.slice(2).map(targetNamed);
installDependencies();
for (const target of asked.length > 0 ? asked : targets) {
  prebuild(target);
  const file = fileOf(target);
  const faults = faultsOf(target);
  if (faults.length > 0) fail(`${file} ${faults.join('; it ')}`);
  console.log(`${file}: ${Math.ceil(statSync(join(root, file)).size / 1000)} KB`);
}
