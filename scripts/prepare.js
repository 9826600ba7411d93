// Makes all that is published. npm runs this before it packs, and it is the only script run for a git dependency.
import { prebuild, refreshPrebuilds } from './prebuilds/build.js';
import { host } from './prebuilds/targets.js';
import { installDependencies } from './support/dependencies.js';

installDependencies();
prebuild(host);
refreshPrebuilds();
// Imported late: it needs the packages that were just installed.
const { buildLibrary, buildPrograms } = await import('./build-typescript.js');
buildLibrary();
buildPrograms();
