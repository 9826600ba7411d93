// Formats all code and docs in place, or with `--check` only reports what is not formatted.
import { fail, filesIn, isInstalled, run, runTool } from './support/run.js';

const check = process.argv.includes('--check');
runTool('prettier', 'prettier', [check ? '--check' : '--write', '--log-level', 'warn', '.']);

if (!isInstalled('clang-format')) fail('clang-format is missing: install it (apt install clang-format)');
const sources = filesIn(['native', 'test', 'bench', 'scripts']).filter((file) => /\.(c|cc|h)$/.test(file));
run('clang-format', [...(check ? ['--dry-run', '--Werror'] : ['-i']), ...sources]);
