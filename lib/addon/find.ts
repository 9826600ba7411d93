// Where the addon may be: in the installed package, or wherever a bundler or its user has put it.
import { builtin } from '../core/builtin.js';
import type { Platform } from './platform.js';

declare const __webpack_require__: unknown;
declare const __webpack_base_uri__: string | URL | undefined;

export interface Search {
  /** Files that exist, to be tried in order. */
  files: string[];
  /** What the user can do if none of them serves. */
  remedy: string;
}

function folderOf(url: string): string | undefined {
  try {
    return builtin('node:url').fileURLToPath(new URL('.', url).href);
  } catch {
    // It is no file URL, or one from the other kind of system that a bundle was built on.
    return undefined;
  }
}

/** The folders that this code may be running from, the likeliest first. */
function ownFolders(): [string, ...string[]] {
  // CommonJS has no `import.meta`. webpack replaces it with where this file was when the bundle was built.
  const url = import.meta.url as string | undefined;
  const [first, ...others] = [
    typeof __webpack_require__ === 'function' ? folderOf(String(__webpack_base_uri__)) : undefined,
    url ? folderOf(url) : builtin('node:path').dirname(__filename),
  ].filter((folder) => folder !== undefined);
  if (first === undefined) throw new Error(`${url} is not a file`);
  return [first, ...others];
}

export function requireFrom(folder: string): NodeJS.Require {
  return builtin('node:module').createRequire(builtin('node:path').join(folder, 'index.js'));
}

/** The package's folder. The name resolves from the package itself, and from a bundle that has it installed nearby. */
function packageFolder(from: string[]): string | undefined {
  for (const folder of from) {
    try {
      return builtin('node:path').dirname(requireFrom(folder).resolve('sockpeek/package.json'));
    } catch {
      // It is not installed there.
    }
  }
  return undefined;
}

/** An addon that was built in the package's folder, or else what node-gyp-build takes for the right prebuild. */
function searchPackage(folder: string): string | undefined {
  const path = builtin('node:path');
  let resolve: (folder: string) => string;
  try {
    ({ resolve } = requireFrom(folder)('node-gyp-build') as { resolve: typeof resolve });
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

/**
 * Bundlers that know `new URL(…, import.meta.url)` copy the files that it can name into their output, and rewrite it.
 * It is a pattern inside a `try`, since webpack would fail the build for one missing file.
 */
function copyByBundler(prebuild: string): string | undefined {
  try {
    return builtin('node:url').fileURLToPath(new URL(`../prebuilds/${prebuild}.node`, import.meta.url).href);
  } catch {
    return undefined;
  }
}

export function findAddon({ name, libc }: Platform): Search {
  const { existsSync } = builtin('node:fs');
  const path = builtin('node:path');
  const tag = libc ? `.${libc}` : '';
  const prebuild = `${name}/sockpeek${tag}`;
  const prebuildIn = (folder: string) => path.join(folder, 'prebuilds', `${prebuild}.node`);
  const existing = (...files: (string | undefined)[]) =>
    files.filter((file): file is string => file !== undefined && existsSync(file));

  // A bundle's own copies come first, since an installed package may be of another version.
  const folders = ownFolders();
  const besideBundle = prebuildIn(folders[0]);
  const named = copyByBundler(prebuild);
  // If no bundler has rewritten the URL, it leads to the package's own prebuild, or to a folder that is not ours.
  const copy = folders.some((own) => named === prebuildIn(path.dirname(own))) ? undefined : named;
  const folder = existsSync(besideBundle) ? undefined : packageFolder(folders);
  if (folder === undefined) {
    const remedy = `keep sockpeek out of the bundle, or copy its addon for this platform to ${besideBundle}`;
    return { files: existing(besideBundle, copy), remedy };
  }
  const installed = (searchPackage(folder) ?? prebuildIn(folder)).replace(/\.(glibc|musl)\.node$/, `${tag}.node`);
  return {
    files: existing(copy, installed),
    remedy: `build it with: node "${path.join(folder, 'scripts', 'build-from-source.js')}"`,
  };
}
