import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, readdirSync, readFileSync, realpathSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The folder that holds package.json. */
export const root = fileURLToPath(new URL('../..', import.meta.url));

/**
 * Ends the script with one line of explanation.
 * @param {string} message
 * @returns {never}
 */
export function fail(message) {
  console.error(`sockpeek: ${message}`);
  process.exit(1);
}

/**
 * Runs a program in the project's folder, and ends the script if it fails.
 * @param {string} program
 * @param {string[]} args
 * @param {import('node:child_process').SpawnSyncOptions} [options]
 */
export function run(program, args, options) {
  const result = spawnSync(program, args, { cwd: root, stdio: 'inherit', ...options });
  if (result.status === 0) return result;
  for (const output of [result.stdout, result.stderr]) if (output) process.stderr.write(output);
  const reason = result.error?.message ?? result.signal ?? `exit code ${result.status}`;
  return fail(`${[program, ...args].join(' ')} failed (${reason})`);
}

/**
 * Runs a command of an installed package with this Node, which needs no shell on Windows.
 * @param {string} name the package, or the full path of its folder
 * @param {string} command
 * @param {string[]} args
 * @param {import('node:child_process').SpawnSyncOptions} [options]
 */
export function runTool(name, command, args, options) {
  const folder = resolve(root, 'node_modules', name);
  const { bin } = readJson(join(folder, 'package.json'));
  return run(process.execPath, [join(folder, typeof bin === 'string' ? bin : bin[command]), ...args], options);
}

/**
 * Runs npm, which on Windows is a batch file.
 * @param {string[]} args
 * @param {import('node:child_process').SpawnSyncOptions} [options]
 */
export function npm(args, options) {
  // `npm run` hands its settings down. These would turn an install or a pack into something else.
  const inherited = /^npm_config_(dry_run|global|json|location|omit|pack_destination|prefix)$/i;
  const env = Object.fromEntries(Object.entries(options?.env ?? process.env).filter(([key]) => !inherited.test(key)));
  if (process.platform !== 'win32') return run('npm', args, { ...options, env });
  return run(`npm ${args.map((arg) => `"${arg}"`).join(' ')}`, [], { ...options, env, shell: true });
}

/** @param {string} path */
export function readJson(path) {
  return JSON.parse(readFileSync(resolve(root, path), 'utf8'));
}

/** @type {string | undefined} */
let temporaryRoot;

/**
 * A new folder outside the project, which is removed when the script ends.
 * @param {string} name
 */
export function temporaryFolder(name) {
  if (!temporaryRoot) {
    const folder = (temporaryRoot = realpathSync(mkdtempSync(join(tmpdir(), 'sockpeek-'))));
    process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  }
  return mkdtempSync(join(temporaryRoot, `${name}-`));
}

/** @param {string} program */
export function isInstalled(program) {
  return spawnSync(program, ['--version'], { stdio: 'ignore' }).error === undefined;
}

/**
 * Every file at or below the given paths of the project.
 * @param {string[]} paths
 * @returns {string[]}
 */
export function filesIn(paths) {
  return paths.flatMap((path) => {
    const full = join(root, path);
    if (!existsSync(full)) return [];
    return statSync(full).isDirectory() ? filesIn(readdirSync(full).map((name) => join(path, name))) : [path];
  });
}

/**
 * True if `output` is missing, or older than a file among `inputs`.
 * @param {string} output
 * @param {string[]} inputs
 */
export function isStale(output, inputs) {
  const built = statSync(join(root, output), { throwIfNoEntry: false })?.mtimeMs ?? -1;
  return built < 0 || filesIn(inputs).some((file) => statSync(join(root, file)).mtimeMs > built);
}
