// Runs the suite under Wine 10 with the versions of Node that Wine 8 cannot start. It needs root on x64 Debian, and
// debootstrap. `--only=<part of a check's name>` picks checks, and other arguments go to vitest.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { runChecks } from '../support/checks.js';
import { fail, isInstalled, root, run } from '../support/run.js';
import { cached, scratchFolder } from './cache.js';

const NODE_VERSIONS = ['24.18.1', '26.13.1'];

/** The files of Debian 13, which has Wine 10. */
function debianRoot() {
  return cached('debian-trixie-wine', (draft) => {
    if (!isInstalled('debootstrap')) fail('debootstrap is missing: install it (apt install debootstrap)');
    run('debootstrap', ['--variant=minbase', '--include=wine,wine64', 'trixie', draft], { stdio: 'pipe' });
  });
}

/**
 * A folder whose `wine` and `wineserver` are Debian 13's. Each runs in a mount namespace of its own in which only /usr
 * is replaced, so it sees the project where it is, and leaves no mount behind.
 */
function wineCommands() {
  const folder = scratchFolder('commands');
  for (const name of ['wine', 'wineserver']) {
    const inside = `mount --bind -o ro "$SOCKPEEK_DEBIAN_ROOT/usr" /usr && exec /usr/bin/${name}-stable "$@"`;
    writeFileSync(join(folder, name), `#!/bin/sh\nexec unshare --mount sh -c '${inside}' ${name} "$@"\n`, {
      mode: 0o755,
    });
  }
  return folder;
}

if (process.platform !== 'linux' || process.arch !== 'x64') fail('Wine 10 is run on x64 Linux');
if (process.getuid?.() !== 0) fail('Wine 10 is installed and mounted as root');
const args = process.argv.slice(2).filter((arg) => !arg.startsWith('--only='));
const only = process.argv.flatMap((arg) => /^--only=(.+)/.exec(arg)?.[1] ?? []);

const env = { ...process.env, SOCKPEEK_DEBIAN_ROOT: debianRoot(), PATH: wineCommands() + delimiter + process.env.PATH };
assert.match(String(run('wine', ['--version'], { env, stdio: 'pipe' }).stdout), /^wine-10\./);

/** @param {string} version */
function suiteOnNode(version) {
  const { status } = spawnSync(process.execPath, ['scripts/windows/test.js', ...args], {
    cwd: root,
    stdio: 'inherit',
    env: { ...env, SOCKPEEK_WINDOWS_NODE: version },
  });
  assert.equal(status, 0, 'tests failed');
}

await runChecks(
  Object.fromEntries(NODE_VERSIONS.map((version) => [`Node ${version} under Wine 10`, () => suiteOnNode(version)])),
  only,
);
