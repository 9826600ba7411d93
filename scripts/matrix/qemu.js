import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { fail, isInstalled, temporaryFolder } from '../support/run.js';

/**
 * Gives the environment in which every Node that a Node starts is an arm64 one under qemu. vitest itself stays on this
 * machine's Node, for which its bundler is installed, and its workers and their children are emulated.
 * @param {string} node the path of an arm64 Node
 */
export function emulatedChildren(node) {
  if (!isInstalled('qemu-aarch64')) fail('qemu is missing: install it (apt install qemu-user)');
  const folder = temporaryFolder('qemu');
  // The kernel cannot start an arm64 program by itself, so `process.execPath` names a script that calls qemu.
  const wrapper = join(folder, 'node');
  const preload = join(folder, 'exec-path.mjs');
  const NODE_OPTIONS = `--import=${pathToFileURL(preload)}`;
  writeFileSync(preload, `process.execPath = ${JSON.stringify(wrapper)};`);
  const command = `NODE_OPTIONS='${NODE_OPTIONS}' exec qemu-aarch64 -L /usr/aarch64-linux-gnu '${node}' "$@"`;
  writeFileSync(wrapper, `#!/bin/sh\n${command}\n`, { mode: 0o755 });
  return { NODE_OPTIONS };
}
