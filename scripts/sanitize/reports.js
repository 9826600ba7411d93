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
 * A leak of memory that an addon of ours asked for, itself or through one call into Node-API or libstdc++. Deeper than
 * that it is V8's: LeakSanitizer does not scan the JavaScript heap, so whatever only that heap points to looks lost.
 * @param {string} block
 */
function isOurLeak(block) {
  const callers = block.split('\n').filter((line) => /^\s+#[1-3] /.test(line));
  return /^(Direct|Indirect) leak/m.test(block) && callers.some((line) => line.search(OUR_FRAME) >= 0);
}

/**
 * What the sanitizers logged in a folder: every error, and our leaks.
 * @param {string} folder
 */
export function reportsIn(folder) {
  const reports = readdirSync(folder).flatMap((name) => {
    const log = readFileSync(join(folder, name), 'utf8');
    if (/ERROR: AddressSanitizer|runtime error:|CHECK failed|encountered a fatal error/.test(log)) return [log];
    return log.split('\n\n').filter(isOurLeak);
  });
  return reports.map(symbolize);
}
