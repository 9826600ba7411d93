import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** A stack frame in the addon or in faults.node. */
const OUR_FRAME = /\((\S+\/(?:sockpeek|faults)\.node)\+(0x[\da-f]+)\)/g;

/** @param {string} report */
function symbolize(report) {
  return report.replace(OUR_FRAME, (frame, file, offset) => {
    const { stdout } = spawnSync('addr2line', ['--demangle', '--functions', '--pretty-print', '-e', file, offset]);
    return stdout ? String(stdout).trim() : frame;
  });
}

/**
 * What the sanitizers logged in a folder. Every error counts. A leak counts if an addon of ours is on its stack, since
 * Node and the clients that the tests run leave memory of their own at exit.
 * @param {string} folder
 */
export function reportsIn(folder) {
  const reports = readdirSync(folder).flatMap((name) => {
    const log = readFileSync(join(folder, name), 'utf8');
    if (/ERROR: AddressSanitizer|runtime error:|CHECK failed|encountered a fatal error/.test(log)) return [log];
    return log.split('\n\n').filter((block) => /^(Direct|Indirect) leak/m.test(block) && block.search(OUR_FRAME) >= 0);
  });
  return reports.map(symbolize);
}
