import { cpSync, existsSync, mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { root } from '../../support/programs.js';

/** Installs the built package again, with an addon of its own, and gives the folder. */
export function secondCopy() {
  const folder = mkdtempSync(join(tmpdir(), 'sockpeek-copy-'));
  // Windows keeps the file of an addon that is loaded.
  onTestFinished(() => void (process.platform !== 'win32' && rmSync(folder, { recursive: true })));
  for (const path of ['package.json', 'dist', 'build/Release/sockpeek.node', 'prebuilds']) {
    if (existsSync(join(root, path))) cpSync(join(root, path), join(folder, path), { recursive: true });
  }
  mkdirSync(join(folder, 'node_modules'));
  const loader = 'node_modules/node-gyp-build';
  if (process.platform === 'win32') cpSync(join(root, loader), join(folder, loader), { recursive: true });
  else symlinkSync(join(root, loader), join(folder, loader));
  return folder;
}
