import { builtin } from '../core/builtin.js';
import { otherRuntime } from '../core/runtime.js';

/** A bundle in CommonJS format has no `import.meta`. */
function thisFile(): string {
  const url = import.meta.url as string | undefined;
  return url ? builtin('node:url').fileURLToPath(url) : __filename;
}

/** The C library of this Linux process. node-gyp-build takes every system but Alpine for glibc. */
function libc(): 'glibc' | 'musl' {
  try {
    return builtin('node:fs').readFileSync('/proc/self/maps', 'latin1').includes('/ld-musl-') ? 'musl' : 'glibc';
  } catch {
    // Only where /proc cannot be read. A report takes milliseconds, and longer if it looks up each socket's host name.
    const report = process.report as NodeJS.ProcessReport & { excludeNetwork: boolean };
    const { excludeNetwork } = report;
    report.excludeNetwork = true;
    const { header } = report.getReport() as { header: { glibcVersionRuntime?: string } };
    report.excludeNetwork = excludeNetwork;
    return header.glibcVersionRuntime ? 'glibc' : 'musl';
  }
}

/** The package's folder. The name resolves from the package itself, and from a bundle that has it installed nearby. */
function packageFolder(require: NodeJS.Require): string | undefined {
  try {
    return builtin('node:path').dirname(require.resolve('sockpeek/package.json'));
  } catch {
    return undefined;
  }
}

/** An addon that was built in the package's folder, or else what node-gyp-build takes for the right prebuild. */
function search(folder: string): string | undefined {
  const path = builtin('node:path');
  const require = builtin('node:module').createRequire(path.join(folder, 'package.json'));
  let resolve: (folder: string) => string;
  try {
    ({ resolve } = require('node-gyp-build') as { resolve: typeof resolve });
  } catch {
    // It looks in /etc as it loads, which Node's permission model can forbid.
    return [path.join(folder, 'build/Release/sockpeek.node')].find(builtin('node:fs').existsSync);
  }
  try {
    const file = resolve(folder);
    // Its last resort is any addon in a prebuilds folder beside the executable.
    return path.basename(file).startsWith('sockpeek.') ? file : undefined;
  } catch {
    return undefined;
  }
}

function findAndLoad(): object | string {
  const { existsSync } = builtin('node:fs');
  const path = builtin('node:path');
  const require = builtin('node:module').createRequire(thisFile());
  const platform = `${process.platform}-${process.arch}`;
  const tag = process.platform === 'linux' ? `.${libc()}` : '';
  const prebuildIn = (folder: string) => path.join(folder, 'prebuilds', platform, `sockpeek${tag}.node`);

  // A bundle's own copy comes first, since an installed package may be of another version.
  const besideBundle = prebuildIn(path.dirname(thisFile()));
  const folder = existsSync(besideBundle) ? undefined : packageFolder(require);
  const file = folder
    ? (search(folder) ?? prebuildIn(folder)).replace(/\.(glibc|musl)\.node$/, `${tag}.node`)
    : besideBundle;
  const remedy = folder
    ? `build it with: node "${path.join(folder, 'scripts', 'build-from-source.js')}"`
    : `keep sockpeek out of the bundle, or copy its addon for this platform to ${besideBundle}`;

  if (!existsSync(file)) return `there is no addon for ${platform}${tag.replace('.', ' with ')}; ${remedy}`;
  try {
    return require(file) as object;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ERR_DLOPEN_DISABLED') {
      return 'Node was told not to load addons; leave out --no-addons, or add --allow-addons to --permission';
    }
    return `the addon did not load (${firstLine(error)}); ${remedy}`;
  }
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
