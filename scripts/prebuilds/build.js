// Beside each prebuild lies a hash of what it was built from. It is not published. File times would not do, since a
// release gathers prebuilds from several machines.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, sep } from 'node:path';
import { checkToolchain } from '../support/cmake.js';
import { fail, filesIn, readJson, root, runTool } from '../support/run.js';
import { fileOf, hasCompiler, targets } from './targets.js';

/** @param {string[]} paths */
function portableFilesIn(paths) {
  return filesIn(paths)
    .map((file) => file.replaceAll(sep, '/'))
    .sort();
}

function hashSources() {
  const hash = createHash('sha256');
  const recipes = ['backend.js', 'runtime.cc', 'zig.js'].map((name) => `scripts/prebuilds/${name}`);
  for (const file of portableFilesIn(['native', 'CMakeLists.txt', ...recipes])) {
    hash.update(`${file}\0${readFileSync(join(root, file))}\0`);
  }
  const { packages } = readJson('package-lock.json');
  for (const name of ['node-addon-api', 'node-api-headers']) hash.update(packages[`node_modules/${name}`].version);
  return hash.digest('hex');
}

/** @param {string} file */
function isCurrent(file) {
  const stamp = join(root, `${file}.sources`);
  return existsSync(join(root, file)) && existsSync(stamp) && readFileSync(stamp, 'utf8') === hashSources();
}

/** @param {string} file */
function remove(file) {
  for (const path of [file, `${file}.sources`]) rmSync(join(root, path), { force: true });
}

/**
 * Builds a target's stripped addon into `prebuilds/`, unless it is there and was built from today's sources.
 * @param {import('./targets.js').Target} target
 */
export function prebuild(target) {
  const { name, platform, arch, libc, cross, zig } = target;
  const file = fileOf(target);
  if (isCurrent(file)) return;
  remove(file);
  const remedy = zig ? 'install micromamba, which fetches Zig' : `install it (apt install ${cross?.debian})`;
  if (!hasCompiler(target)) fail(`the compiler for ${name} is missing: ${remedy}`);
  checkToolchain();
  console.error(`sockpeek: building ${file}`);

  const sources = hashSources();
  // Relative, because prebuildify hands it to a shell unquoted.
  const scratch = `.cache/prebuilds/${name}`;
  rmSync(join(root, scratch), { recursive: true, force: true });
  mkdirSync(join(root, scratch), { recursive: true });
  const args = [
    ...['--napi', '--name=sockpeek', `--target=${process.versions.node}`, `--platform=${platform}`, `--arch=${arch}`],
    ...[`--cwd=${scratch}`, `--cache=${scratch}`, '--out=.'],
    // Zig strips as it links. Doing it later would break the signature that macOS requires.
    ...(zig ? [] : ['--strip', `--strip-bin=${cross?.prefix ?? ''}strip`]),
    ...(libc ? [`--tag-libc=${libc}`] : []),
    ...['--shell', `--node-gyp="${process.execPath}" "${join(import.meta.dirname, 'backend.js')}"`],
  ];
  runTool('prebuildify', 'prebuildify', args, { stdio: 'pipe', env: { ...process.env, SOCKPEEK_TARGET: name } });
  writeFileSync(join(root, `${file}.sources`), sources);
}

/** Builds again each prebuild that is out of date, or removes it if this machine cannot. */
export function refreshPrebuilds() {
  for (const file of portableFilesIn(['prebuilds'])) {
    if (!file.endsWith('.node') || isCurrent(file)) continue;
    const target = targets.find((candidate) => fileOf(candidate) === file);
    if (target && hasCompiler(target)) {
      prebuild(target);
    } else {
      console.error(`sockpeek: removing ${file}, which was built from other sources`);
      remove(file);
    }
  }
}
