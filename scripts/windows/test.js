// Runs the test suite in node.exe under Wine. Arguments go to vitest.
import { stageProject } from './stage.js';
import { runNodeExe } from './wine.js';

const vitest = ['node_modules/vitest/vitest.mjs', 'run', '--no-cache', ...process.argv.slice(2)];
const { status } = await runNodeExe(vitest, { cwd: stageProject() });
process.exitCode = status;
